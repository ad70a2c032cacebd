import { DEFAULT_RETRY } from "../../shared/internal/definitions.ts";
import type { Item, Runtime } from "../../shared/internal/runtime.ts";
import { withRetries } from "../../shared/internal/runtime.ts";

const SEGMENTS = 4;

/** Hands each page of a table to `onPage`, several at a time. It holds no more than those. */
export async function scanTable(
  { database }: Runtime,
  TableName: string,
  onPage: (items: Item[]) => Promise<unknown>,
): Promise<void> {
  const scanSegment = async (_: unknown, Segment: number): Promise<void> => {
    let start: Item | undefined;
    do {
      const { items, next } = await withRetries(DEFAULT_RETRY, () =>
        database.scan({ TableName, Segment, TotalSegments: SEGMENTS, Limit: 1000, ExclusiveStartKey: start }),
      );
      await onPage(items);
      start = next;
    } while (start);
  };
  await Promise.all(Array.from({ length: SEGMENTS }, scanSegment));
}

/** Runs `work` for each of some things, which may come from a stream, with at most `limit` under way. */
export async function inParallel<T>(
  things: Iterable<T> | AsyncIterable<T>,
  limit: number,
  work: (thing: T) => Promise<unknown>,
): Promise<void> {
  const shared = (async function* () {
    yield* things;
  })();
  const worker = async (): Promise<void> => {
    for await (const thing of shared) await work(thing);
  };
  const failure = (await Promise.allSettled(Array.from({ length: limit }, worker))).find(
    (result) => result.status === "rejected",
  );
  if (failure) throw failure.reason;
}
