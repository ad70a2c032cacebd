import {
  ALL_SHARDS,
  callsToSettle,
  nameOf,
  type Receipt,
  type Runtime,
  Snapshot,
  shownResult,
  wholeInput,
} from "../../shared/internal/runtime.ts";
import { digest } from "../../shared/internal/values.ts";
import type { FailedWork } from "./failed-work.ts";
import { watchedPage } from "./watch-list.ts";

/** Everything that is `failed`, oldest first. It reads the watch index, so its cost follows their number. */
export async function failedReceipts(runtime: Runtime, name?: string): Promise<Receipt<"failed">[]> {
  return (await watchedPage(runtime, "failed", { name, limit: Number.POSITIVE_INFINITY })).receipts;
}

/** How much work of each definition has failed. It reads only the index. */
export async function countFailed({ receipts }: Runtime): Promise<Map<string, number>> {
  const counts = new Map<string, number>();
  const countShard = async (shard: string): Promise<void> => {
    for await (const page of receipts.watched("failed", shard, Number.MAX_SAFE_INTEGER, 1000))
      for (const name of page.map(nameOf)) counts.set(name, (counts.get(name) ?? 0) + 1);
  };
  await Promise.all(ALL_SHARDS.map(countShard));
  return counts;
}

export async function describeFailed(
  runtime: Runtime,
  receipt: Receipt<"failed">,
  reveal = false,
): Promise<FailedWork> {
  const { id, tenant, caller, correlationId, watchAt: failedAt, deliveries = 0, problem, plain, unsettled } = receipt;
  const calls = callsToSettle(receipt).map((call) => {
    const { step, command, stage, token, result } = call;
    return { step, command, stage, token, result: unsettled && (reveal ? result : shownResult(call)) };
  });
  const isShown = !unsettled && (plain || reveal);
  return {
    ...{ id, name: nameOf(receipt), tenant, caller: caller.id, correlationId, failedAt, deliveries },
    code: problem.code,
    error: receipt.lastError,
    stack: receipt.lastStack,
    body: isShown ? await wholeInput(runtime.receipts, new Snapshot(runtime.database), receipt) : undefined,
    ...(calls.length > 0 && { calls }),
    ...(unsettled && { unsettledBy: receipt.causationId, body: JSON.stringify(calls) }),
  };
}

export async function listFailed(
  runtime: Runtime,
  { name, reveal }: { name?: string | undefined; reveal?: boolean | undefined } = {},
): Promise<FailedWork[]> {
  const found: FailedWork[] = [];
  for (const receipt of await failedReceipts(runtime, name)) found.push(await describeFailed(runtime, receipt, reveal));
  return found;
}

/** Failed work by its definition and what went wrong, the commonest first. */
export function byCause<Work extends Pick<FailedWork, "name" | "code" | "error" | "stack">>(
  all: readonly Work[],
): [cause: string, work: Work[]][] {
  const causeOf = ({ name, code = "", error = "", stack = "" }: Work): string => {
    // Where the error and its causes were thrown, or else its words without their particulars.
    const places = stack.match(/(?<=^(?!\s+at ).*\n)\s+at .*/gm);
    return digest(name, code, places?.join() ?? error.replace(/"[^"]*"|[\w-]*\d[\w-]*/g, "_"));
  };
  return [...Map.groupBy(all, causeOf)].sort(([, a], [, b]) => b.length - a.length);
}
