import { fromJson } from "../values/json-parser.ts";
import type { Problem } from "../values/problem.ts";
import { MINUTE } from "../values/time.ts";
import { nameOf, type Receipt } from "./receipt.ts";

export const STATUSES = ["scheduled", "queued", "succeeded", "rejected", "failed", "cancelled"] as const;

/** Where a command stands. */
export interface StatusDocument<Result = unknown> {
  readonly id: string;
  readonly command: string;
  readonly status: (typeof STATUSES)[number];
  readonly result?: Result;
  readonly problem?: Problem | undefined;
}

export function statusOf({ status, acceptedAt, dueAt = 0 }: Receipt, now: number): StatusDocument["status"] {
  // A synchronous command that stopped between steps goes on only if it is sent again.
  if (status === "running" && now - acceptedAt > MINUTE) return "failed";
  if (status === "queued" || status === "running") return dueAt > now ? "scheduled" : "queued";
  return status === "published" ? "succeeded" : status;
}

/** Only the command's sender sees a rejection's detail as the handler wrote it. */
export function statusDocument(receipt: Receipt, now: number, isForSender = false): StatusDocument {
  const { id, problem: told, redactedDetail: detail } = receipt;
  const result = isForSender ? receipt.result : (receipt.redactedResult ?? receipt.result);
  const problem = told && detail !== undefined && !isForSender ? { ...told, detail } : told;
  return { id, command: nameOf(receipt), status: statusOf(receipt, now), result: fromJson(result), problem };
}
