import { DEFAULT_RETRY } from "../definitions/operation.ts";
import { Deadline } from "../execution/deadline.ts";
import type { LambdaContext } from "../http/event.ts";
import { nextLook, type Receipt } from "../receipts/receipt.ts";
import { setAside } from "../receipts/transitions.ts";
import { withRetries } from "../store/setback.ts";
import { ALL_SHARDS } from "../store/shards.ts";
import { Snapshot } from "../store/snapshot.ts";
import { describeError, metrics } from "../values/log-line.ts";
import { problem } from "../values/problem.ts";
import { HOUR, SECOND } from "../values/time.ts";
import { dispatch, type Relay } from "./dispatch.ts";
import { isMissingQueue } from "./sender.ts";

/** Shards swept at once. Each has up to 100 writes in flight. */
const WORKERS = 4;
/** Long enough for any deployment to have made its queues. */
const MISSING_QUEUE_GRACE = HOUR;
const NO_QUEUE = problem(500, "no-queue", "The command or subscriber is no longer deployed.");
const METRICS = [metrics([["service"]], { Swept: "Count", SweepErrors: "Count", OldestWaiting: "Seconds" })];

interface Tally {
  Swept: number;
  SweepErrors: number;
  OldestWaiting: number;
}

/** Sends what has come due, and whatever has waited too long, however it was lost. It reads only the watch index. */
export function sweeper(relay: Relay): (event: unknown, context: LambdaContext) => Promise<Tally> {
  const { runtime } = relay;
  return async (_event, context) => {
    const deadline = new Deadline(context.getRemainingTimeInMillis());
    const tally: Tally = { Swept: 0, SweepErrors: 0, OldestWaiting: 0 };
    const report = (error: unknown, id?: string): undefined => {
      tally.SweepErrors++;
      runtime.log({ level: "warn", message: "the sweeper could not send a message", id, reason: describeError(error) });
    };
    // A backlog too large for one run must not starve the same shards every time.
    const first = Math.floor(Math.random() * ALL_SHARDS.length);
    const shards = [...ALL_SHARDS.slice(first), ...ALL_SHARDS.slice(0, first)];
    const sweepShard = async (shard: string): Promise<void> => {
      for await (const ids of runtime.receipts.watched("queued", shard, runtime.now())) {
        if (deadline.leftMs < 5 * SECOND) return;
        await sweepPage(relay, ids, tally, report);
      }
    };
    const work = async (): Promise<void> => {
      for (let shard = shards.pop(); shard !== undefined; shard = shards.pop()) await sweepShard(shard).catch(report);
    };
    await Promise.all(Array.from({ length: WORKERS }, work));
    runtime.log({ level: "info", message: "swept", ...tally, metrics: METRICS });
    return tally;
  };
}

async function sweepPage(
  relay: Relay,
  ids: readonly string[],
  tally: Tally,
  report: (error: unknown, id: string) => undefined,
): Promise<void> {
  const { runtime } = relay;
  const { receipts } = runtime;
  const now = runtime.now();
  const snapshot = new Snapshot(runtime.database);
  await withRetries(DEFAULT_RETRY, () => snapshot.load(ids.map((id) => receipts.address(id))));
  // The index lags, so the rows have the last word.
  const isDue = (receipt: Receipt | undefined): receipt is Receipt =>
    receipt?.status === "queued" && (receipt.watchAt ?? 0) <= now;
  const due = (
    await Promise.all(ids.map((id) => receipts.look(snapshot, id).catch((error: unknown) => report(error, id))))
  ).filter(isDue);
  const failures = await dispatch(relay, due);

  const record = async (receipt: Receipt): Promise<unknown> => {
    const { id, dueAt = now } = receipt;
    tally.OldestWaiting = Math.max(tally.OldestWaiting, Math.round((now - dueAt) / SECOND));
    const failure = failures.get(receipt);
    if (!failure) {
      tally.Swept++;
      return receipts.lookAgainAt(snapshot, id, nextLook(dueAt, now));
    }
    if (!isMissingQueue(failure) || now - dueAt < MISSING_QUEUE_GRACE) throw failure;
    return setAside(runtime, id, (current) => (isDue(current) ? current : undefined), {
      problem: NO_QUEUE,
      reason: "Its queue does not exist.",
      audited: true,
    });
  };
  await Promise.all(due.map((receipt) => record(receipt).catch((error: unknown) => report(error, receipt.id))));
}
