import { digest } from "../../values/ids.ts";
import { Refusal } from "../../values/problem.ts";

/** Where a page ended. */
export interface Position {
  readonly sort: string;
  readonly key: string;
}

/**
 * A cursor holds a position but never the partition, which is worked out from the caller each time. So even a forged
 * one stays within the caller's own data. The checksum only turns a damaged or misplaced cursor into a clear error.
 */
export function encodeCursor(scope: string, { sort, key }: Position): string {
  return Buffer.from(JSON.stringify([1, sort, key, digest(scope, sort, key)])).toString("base64url");
}

export function decodeCursor(scope: string, cursor: string): Position {
  try {
    const [, sort, key] = JSON.parse(Buffer.from(cursor, "base64url").toString());
    const usable = typeof sort === "string" && typeof key === "string";
    if (usable && encodeCursor(scope, { sort, key }) === cursor) return { sort, key };
  } catch {
    // Refused below, like any other cursor that is not ours.
  }
  throw new Refusal(400, "invalid-cursor", "The cursor does not belong to this list. Start again without one.");
}
