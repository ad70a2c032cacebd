import middy from "@middy/core";
import type { Operation } from "../definitions/operation.ts";
import { Deadline } from "../execution/deadline.ts";
import type { Runtime } from "../execution/runtime.ts";
import type { LambdaContext } from "../http/event.ts";
import { Snapshot } from "../store/snapshot.ts";
import { describeError } from "../values/log-line.ts";
import { type BatchResponse, type QueueEvent, type QueueRecord, receivesOf } from "./message.ts";
import { processBatch } from "./process-batch.ts";
import { backoffSeconds } from "./settlement.ts";

export type QueueHandler = (event: QueueEvent, context: LambdaContext) => Promise<BatchResponse>;

/** Asks SQS to deliver a message again after this long, in place of the queue's visibility timeout. */
export type Postpone = (record: QueueRecord, seconds: number) => Promise<unknown>;

/** The queue transport chain: the pipeline's Middy middleware, around a batch with partial failures. */
export function queueConsumer(runtime: Runtime, operation: Operation, postpone: Postpone): QueueHandler {
  const consume: QueueHandler = async ({ Records }, context) => {
    const deadline = new Deadline(context.getRemainingTimeInMillis());
    const warn =
      (message: string) =>
      (error: unknown): void =>
        runtime.log({ level: "warn", message, name: operation.name, reason: describeError(error) });
    const batch = { runtime, operation, deadline, snapshot: new Snapshot(runtime.database) };
    const verdicts = await processBatch(batch, Records, warn("a message goes back to the queue"));
    const postponed: Promise<unknown>[] = [];
    const batchItemFailures = Records.flatMap((record) => {
      // One with no verdict was not reached, or its receipt could not be read or written.
      const verdict = verdicts.get(record) ?? { retryInSeconds: backoffSeconds(operation, receivesOf(record)) };
      if (verdict === "acknowledge") return [];
      postponed.push(postpone(record, verdict.retryInSeconds));
      return { itemIdentifier: record.messageId };
    });
    // If this fails, the message still comes back, at the end of its visibility timeout.
    if (postponed.length > 0)
      await deadline.raceCleanup(Promise.all(postponed)).catch(warn("a backoff could not be set"));
    return { batchItemFailures };
  };
  return middy(consume, { timeoutEarlyInMillis: 0 }).use((runtime.pipeline?.queue ?? []) as never) as QueueHandler;
}
