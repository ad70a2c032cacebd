import { DEFAULT_RETRY, WATCH_INDEX, watchKey } from "../../shared/internal/definitions.ts";
import {
  ALL_SHARDS,
  type Item,
  nameOf,
  type Receipt,
  type Runtime,
  toItem,
  withRetries,
} from "../../shared/internal/runtime.ts";

// Queued and failed work, from the watch index: by when the sweeper will look at it, or by when it failed.

type List = "queued" | "failed";

export interface Wanted<In extends List> {
  readonly limit: number;
  /** The `next` of the page before. */
  readonly after?: string | undefined;
  readonly name?: string | undefined;
  readonly keeps?: (receipt: Receipt<In>) => boolean;
}

const TIME_DIGITS = 15;
const BATCH = 100;

const timeIn = (position = ""): number => Number.parseInt(position, 10);
const idIn = (position: string): string => position.slice(TIME_DIGITS + 1);

/** One shard's positions after this one, in order, some at a time. */
async function* positionsIn(
  { database, settings }: Runtime,
  partition: string,
  after: string,
): AsyncGenerator<string[]> {
  let start: Item | undefined;
  let held: string[] = [];
  do {
    const { items, next } = await withRetries(DEFAULT_RETRY, () =>
      database.query({
        TableName: settings.receiptsTable,
        IndexName: WATCH_INDEX,
        KeyConditionExpression: "watch = :watch AND watchAt >= :from",
        ExpressionAttributeValues: toItem({ ":watch": partition, ":from": timeIn(after) || 0 }),
        Limit: BATCH,
        ExclusiveStartKey: start,
      }),
    );
    const read = items.map(({ _pk, watchAt }) => `${watchAt?.N?.padStart(TIME_DIGITS, "0")} ${_pk?.S}`);
    const all = [...held, ...read.filter((position) => position > after)].sort();
    // The index keeps no order among rows of one time, so the last time's wait until all of them are read.
    held = next ? all.filter((position) => timeIn(position) === timeIn(all.at(-1))) : [];
    if (held.length < all.length) yield all.slice(0, all.length - held.length);
    start = next;
  } while (start);
}

/** The positions of all shards, merged. */
async function* positionsOf(runtime: Runtime, list: List, after: string): AsyncGenerator<string> {
  const shards = await Promise.all(
    ALL_SHARDS.map(async (shard) => {
      const stream = positionsIn(runtime, watchKey(list, shard), after);
      return { stream, ahead: ((await stream.next()).value ?? []) as string[] };
    }),
  );
  for (;;) {
    const first = shards.reduce((best, each) => ((each.ahead[0] ?? "~") < (best.ahead[0] ?? "~") ? each : best));
    const position = first.ahead.shift();
    if (position === undefined) return;
    yield position;
    if (first.ahead.length === 0) first.ahead = (await first.stream.next()).value ?? [];
  }
}

/** It reads on until the page is full, and gives `next` only if it has seen that more follow. */
export async function watchedPage<In extends List>(
  runtime: Runtime,
  list: In,
  { limit, after = "0", name, keeps = () => true }: Wanted<In>,
): Promise<{ receipts: Receipt<In>[]; next: string | undefined }> {
  const found = new Map<string, { position: string; receipt: Receipt<In> }>();
  const batch: string[] = [];
  const readBatch = async (): Promise<void> => {
    const positions = batch.splice(0);
    const receipts = (await runtime.receipts.read([...new Set(positions.map(idIn))])) as (Receipt<In> | undefined)[];
    for (const position of positions) {
      const receipt = receipts.find((each) => each?.id === idIn(position));
      if (receipt?.status === list && keeps(receipt) && !found.has(receipt.id))
        found.set(receipt.id, { position, receipt });
    }
  };
  for await (const position of positionsOf(runtime, list, after)) {
    if (name !== undefined && nameOf({ id: idIn(position) }) !== name) continue;
    if (batch.push(position) >= Math.min(BATCH, limit + 1)) await readBatch();
    if (found.size > limit) break;
  }
  await readBatch();
  const page = [...found.values()].slice(0, limit);
  return { receipts: page.map(({ receipt }) => receipt), next: found.size > limit ? page.at(-1)?.position : undefined };
}
