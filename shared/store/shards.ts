/** A partition takes 1,000 write units a second, so keys that sort by time are spread over this many. Part of the format. */
const SHARD_COUNT = 32;

export const ALL_SHARDS: readonly string[] = Array.from({ length: SHARD_COUNT }, (_, shard) => String(shard));

/** FNV-1a, folded. */
export function shardOf(text: string): string {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return String(((hash >>> 16) ^ (hash & 0xffff)) % SHARD_COUNT);
}
