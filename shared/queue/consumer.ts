import middy from "@middy/core";
import { takesSteps } from "../attempt/execute.ts";
import { Fold } from "../attempt/fold.ts";
import { targetOf } from "../definitions/links.ts";
import type { Operation } from "../definitions/operation.ts";
import type { LambdaContext } from "../http/event.ts";
import { Deadline } from "../runtime/deadline.ts";
import { describeError } from "../runtime/log.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { withRetries } from "../store/setback.ts";
import { Snapshot } from "../store/snapshot.ts";
import {
  type Batch,
  type Delivery,
  deliver,
  deliverLikelyNew,
  isLikelyNew,
  isRedelivery,
  type Verdict,
} from "./delivery.ts";
import { type BatchResponse, type QueueEvent, type QueueRecord, readMessage } from "./message.ts";
import { setAsideUnreadable } from "./unreadable.ts";

export type QueueHandler = (event: QueueEvent, context: LambdaContext) => Promise<BatchResponse>;

/** Asks SQS to deliver a message again after this long, in place of the queue's visibility timeout. */
export type Postpone = (record: QueueRecord, seconds: number) => Promise<unknown>;

/** The queue transport chain: the pipeline's Middy middleware, around a batch with partial failures. */
export function queueConsumer(runtime: Runtime, operation: Operation, postpone: Postpone): QueueHandler {
  const consume: QueueHandler = async ({ Records }, context) => {
    const deadline = new Deadline(context.getRemainingTimeInMillis());
    const verdicts = await judgeBatch(
      { runtime, operation, deadline, snapshot: new Snapshot(runtime.database) },
      Records,
    );
    const postponed: Promise<unknown>[] = [];
    const batchItemFailures = Records.flatMap((record) => {
      const verdict = verdicts.get(record) ?? untouched(operation, record);
      if (verdict === "acknowledge") return [];
      postponed.push(postpone(record, verdict.retryInSeconds));
      return { itemIdentifier: record.messageId };
    });
    // If this fails, the message still comes back, at the end of its visibility timeout.
    if (postponed.length > 0)
      await deadline.raceCleanup(Promise.all(postponed)).catch(warn(runtime, operation, "a backoff could not be set"));
    return { batchItemFailures };
  };
  return middy(consume, { timeoutEarlyInMillis: 0 }).use((runtime.pipeline?.queue ?? []) as never) as QueueHandler;
}

/** For a message that was not reached, or whose receipt could not be read or written. */
function untouched({ delivery }: Operation, { attributes }: QueueRecord): Verdict {
  return {
    retryInSeconds: Math.min(delivery.backoffSeconds * 2 ** (Number(attributes.ApproximateReceiveCount ?? 1) - 1), 900),
  };
}

function warn(runtime: Runtime, { name }: Operation, message: string): (error: unknown) => void {
  return (error) => runtime.log({ level: "warn", message, name, reason: describeError(error) });
}

async function judgeBatch(batch: Batch, records: readonly QueueRecord[]): Promise<Map<QueueRecord, Verdict>> {
  const { runtime, operation, deadline, snapshot } = batch;
  const verdicts = new Map<QueueRecord, Verdict>();
  const report = warn(runtime, operation, "a message goes back to the queue");
  const judge = (record: QueueRecord, work: Promise<Verdict>): Promise<unknown> =>
    work.then((verdict) => verdicts.set(record, verdict), report);

  const target = targetOf(operation);
  const deliveries = new Map<string, Delivery>();
  for (const record of records) {
    const message = readMessage(runtime, target, record);
    if (message.unreadable) {
      await judge(
        record,
        setAsideUnreadable(runtime, target, record, message.unreadable).then(() => "acknowledge"),
      );
      continue;
    }
    // One copy is enough: whatever becomes of it, its receipt or its message carries the work on.
    const identity = `${message.id}/${message.draft?.fingerprint}`;
    if (deliveries.has(identity)) verdicts.set(record, "acknowledge");
    else deliveries.set(identity, { ...message, record });
  }

  const foldable = !takesSteps(operation) && !operation.orderBy;
  const allNew = foldable && [...deliveries.values()].every(isLikelyNew);
  const addresses = [...(allNew ? [] : deliveries.values())].map(({ id }) => runtime.receipts.address(id));
  const budget = { attempts: operation.retry.attempts, withinMs: deadline.leftMs / 2 };
  if (!(await deadline.race(withRetries(budget, () => snapshot.load(addresses))).then(() => true, report)))
    return verdicts;

  const together = new Map<string, Delivery>();
  const alone: { delivery: Delivery; rank: number }[] = [];
  for (const delivery of deliveries.values()) {
    const stored = allNew ? undefined : await runtime.receipts.look(snapshot, delivery.id).catch(() => undefined);
    if (foldable && !isRedelivery(delivery, stored) && !together.has(delivery.id)) together.set(delivery.id, delivery);
    // Ordered commands go in their order. Otherwise the least tried go first, ahead of one that may crash the function.
    else
      alone.push({
        delivery,
        rank: operation.orderBy ? (stored?.order?.position ?? Number.MAX_VALUE) : (stored?.deliveries ?? 0),
      });
  }

  const fold = new Fold(snapshot, together.size);
  await Promise.all(
    [...together.values()].map((delivery) =>
      judge(delivery.record, (allNew ? deliverLikelyNew : deliver)(batch, delivery, fold)).finally(() => fold.leave()),
    ),
  );

  const blockedGroups = new Set<string | undefined>();
  for (const { delivery } of alone.sort((a, b) => a.rank - b.rank)) {
    const { record, draft } = delivery;
    if (deadline.leftMs < deadline.untilEndMs / 2) break;
    // A message that could not even take its place in a lane must not be overtaken by those sent after it.
    if (operation.orderBy && draft && blockedGroups.has(record.attributes.MessageGroupId)) continue;
    await judge(record, deliver(batch, delivery));
    if (!verdicts.has(record)) blockedGroups.add(record.attributes.MessageGroupId);
  }
  return verdicts;
}
