import type { Target } from "../definitions/links.ts";
import { digest, receiptId } from "../encoding/ids.ts";
import { type Problem, summarize } from "../encoding/problem.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { setAside } from "../runtime/transitions.ts";
import { storeBody } from "../store/overflow.ts";
import type { Receipt } from "../store/receipt.ts";
import type { UnitOfWork } from "../store/unit-of-work.ts";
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
