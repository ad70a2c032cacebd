import { DEAD_LETTER_SUFFIX } from "../definitions/deployment.ts";
import type { Target } from "../definitions/links.ts";
import { isKeyReused } from "../execution/chain/replay.ts";
import type { Runtime } from "../execution/runtime.ts";
import { joinLane } from "../receipts/lanes.ts";
import type { Receipt } from "../receipts/receipt.ts";
import { setAside } from "../receipts/transitions.ts";
import type { UnitOfWork } from "../store/unit-of-work.ts";
import { own } from "../values/json-value.ts";
import { describeError } from "../values/log-line.ts";
import { ATTEMPTS_EXHAUSTED } from "./failures.ts";
import { type BatchResponse, type QueueEvent, type QueueRecord, readMessage } from "./message.ts";
import { setAsideUnreadable } from "./unreadable.ts";

const REASON = "SQS gave up on it: the function crashed, timed out, was throttled or could not reach DynamoDB.";

/** Reads every dead-letter queue, so that work whose own function cannot even record a failure still ends as `failed`. */
export function deadLetterConsumer(
  runtime: Runtime,
  targets: Readonly<Record<string, Target>>,
): (event: QueueEvent) => Promise<BatchResponse> {
  const bury = async (record: QueueRecord): Promise<void> => {
    const queue = record.eventSourceARN.split(":").at(-1) ?? "";
    const target = own(
      targets,
      queue.slice(runtime.settings.service.length + 1, queue.lastIndexOf(DEAD_LETTER_SUFFIX)),
    );
    if (!target) throw new Error(`no definition owns the queue ${queue}`);
    const message = readMessage(runtime, target, record);
    if (message.unreadable) return setAsideUnreadable(runtime, target, record, message.unreadable);
    const { id, draft } = message;
    const [stored] = await runtime.receipts.read([id]);
    if (stored && draft && isKeyReused(stored, draft))
      return setAsideUnreadable(runtime, target, record, ATTEMPTS_EXHAUSTED, draft);
    const pick = async (current: Receipt | undefined, unit: UnitOfWork): Promise<Receipt | undefined> => {
      // An ordered message that never reached its function takes its place now, and so holds back its key.
      if (!current) return draft && joinLane(runtime.receipts, unit, draft, target.orderBy);
      return current.status === "queued" ? current : undefined;
    };
    return setAside(runtime, id, pick, { problem: ATTEMPTS_EXHAUSTED, reason: REASON, audited: true });
  };

  return async ({ Records }) => {
    const batchItemFailures: BatchResponse["batchItemFailures"] = [];
    for (const record of Records) {
      await bury(record).catch((error: unknown) => {
        runtime.log({ level: "error", message: "a dead letter could not be recorded", reason: describeError(error) });
        batchItemFailures.push({ itemIdentifier: record.messageId });
      });
    }
    return { batchItemFailures };
  };
}
