import type { Target } from "../definitions/links.ts";
import type { Runtime } from "../execution/runtime.ts";
import { storeBody } from "../receipts/overflow.ts";
import type { Receipt } from "../receipts/receipt.ts";
import { setAside } from "../receipts/transitions.ts";
import type { UnitOfWork } from "../store/unit-of-work.ts";
import { digest, receiptId } from "../values/ids.ts";
import { type Problem, summarize } from "../values/problem.ts";
import { fromQueue, type QueueRecord } from "./message.ts";

/** Sets aside a message that names no work that can be done, with its whole body. */
export function setAsideUnreadable(
  runtime: Runtime,
  target: Target,
  record: QueueRecord,
  problem: Problem,
  draft?: Receipt,
): Promise<void> {
  const id = receiptId(target.name, digest("unreadable", record.body));
  const pick = async (current: Receipt | undefined, unit: UnitOfWork): Promise<Receipt | undefined> => {
    if (current?.status === "failed") return undefined;
    return {
      ...fromQueue(record, id, runtime.now()),
      ...(await storeBody(runtime.receipts, unit, id, record.body)),
      tenant: draft?.tenant ?? "",
      kind: target.kind === "subscriber" ? "subscriber" : "command",
      plain: target.kind === "command" && target.plain,
      unreadable: true,
    };
  };
  return setAside(runtime, id, pick, { problem, reason: summarize(problem), audited: false });
}
