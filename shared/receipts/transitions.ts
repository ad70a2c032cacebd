import type { Runtime } from "../execution/runtime.ts";
import type { AuditEntry } from "../store/audit-entry.ts";
import type { UnitOfWork } from "../store/unit-of-work.ts";
import { uniqueToken } from "../values/ids.ts";
import { brief, metrics } from "../values/log-line.ts";
import type { Problem } from "../values/problem.ts";
import { eraseOverflow } from "./overflow.ts";
import { ended, failed, nameOf, queued, type Receipt } from "./receipt.ts";

// The changes to a receipt that happen outside its command chain.

interface Cause {
  readonly by?: string;
  readonly code?: string;
  readonly reason?: string;
}

function audit(
  runtime: Runtime,
  unit: UnitOfWork,
  receipt: Receipt,
  outcome: AuditEntry["outcome"],
  cause: Cause,
): void {
  const { id, tenant, correlationId, causationId, caller, deliveries: attempts = 0 } = receipt;
  const { by, code, reason } = cause;
  const via = outcome === "failed" ? "queue" : outcome === "cancelled" ? "http" : "operator";
  const entry = { id, name: nameOf(receipt), outcome, code, reason, tenant, correlationId, causationId, attempts };
  runtime.audit.append(
    unit,
    { ...entry, caller: by ?? caller.id, via, at: runtime.now(), durationMs: 0 },
    uniqueToken(),
  );
}

const FAILED_METRIC = [metrics([["service"]], { Failed: "Count" })];

/**
 * Sets work aside as `failed`. `pick` is given the stored receipt, and returns what to set aside or nothing.
 * `audited` is false where the chain has already recorded the cause, or must not.
 */
export async function setAside(
  runtime: Runtime,
  id: string,
  pick: (current: Receipt | undefined, unit: UnitOfWork) => Receipt | undefined | Promise<Receipt | undefined>,
  why: { readonly problem: Problem; readonly reason: string; readonly audited: boolean },
): Promise<void> {
  const { problem } = why;
  let picked = false;
  const outcome = await runtime.receipts.change(id, async (current, unit) => {
    const receipt = await pick(current, unit);
    if (!receipt) return undefined;
    picked = true;
    const earlier = receipt.lastError && receipt.lastError !== why.reason ? ` Before that: ${receipt.lastError}` : "";
    const reason = brief(why.reason + earlier);
    if (why.audited) audit(runtime, unit, receipt, "failed", { code: problem.code, reason });
    return failed(receipt, runtime.now(), { ...problem, errors: problem.errors?.slice(0, 50) }, reason);
  });
  if (!picked || outcome?.status !== "failed") return;
  const { correlationId, lastError: reason } = outcome;
  const about = { name: nameOf(outcome), id, correlationId, code: problem.code, reason };
  runtime.log({ level: "error", message: "set aside as failed", ...about, Failed: 1, metrics: FAILED_METRIC });
}

/** Whether it is still waiting, with no outside call or step of a sequence begun. */
function isCancellable(receipt: Receipt): boolean {
  return receipt.status === "queued" && receipt.kind !== "event" && receipt.steps === undefined;
}

export interface Transition {
  readonly receipt: Receipt | undefined;
  /** False if the receipt was in no state to be changed. */
  readonly changed: boolean;
}

async function transition(
  runtime: Runtime,
  id: string,
  by: string,
  outcome: "cancelled" | "replayed" | "discarded",
  decide: (current: Receipt) => Receipt | undefined,
): Promise<Transition> {
  const writer = uniqueToken();
  let changed = false;
  const receipt = await runtime.receipts.change(
    id,
    async (current, unit) => {
      const next = current && current.writer !== writer ? decide(current) : undefined;
      changed = next !== undefined || current?.writer === writer;
      if (!current || !next) return undefined;
      audit(runtime, unit, current, outcome, { by });
      if (!next.overflow) await eraseOverflow(runtime.receipts, unit, current);
      return { ...next, writer };
    },
    { dispatch: outcome === "replayed" },
  );
  return { receipt, changed };
}

/** The handler's commit checks the same row, so exactly one of the two wins. */
export function cancel(runtime: Runtime, id: string, by: string): Promise<Transition> {
  return transition(runtime, id, by, "cancelled", (current) =>
    isCancellable(current) ? ended(current, { status: "cancelled" }) : undefined,
  );
}

/** Queues failed work again, with a fresh set of attempts. Its steps keep their tokens and results. */
export function replay(runtime: Runtime, id: string, by: string): Promise<Transition> {
  return transition(runtime, id, by, "replayed", (current) =>
    current.status === "failed" && !current.overflow ? revived(current, runtime.now()) : undefined,
  );
}

export function revived(receipt: Receipt, now: number): Receipt {
  const fresh = { ...receipt, deliveries: undefined, problem: undefined, lastError: undefined };
  // A loop gets a new run of hops; anything else keeps its path, which `ignoreOwn` reads.
  const path = receipt.problem?.code === "loop-detected" ? undefined : receipt.path;
  return queued({ ...fresh, path }, now, Math.max(now, receipt.dueAt ?? now));
}

/** Gives up on failed work. Its input is erased, and whatever waits behind it goes ahead. */
export function discard(runtime: Runtime, id: string, by: string): Promise<Transition> {
  return transition(runtime, id, by, "discarded", (current) =>
    current.status === "failed" ? ended(current, { status: "cancelled", problem: current.problem }) : undefined,
  );
}
