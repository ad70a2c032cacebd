import type { AuditEntry } from "../../store/audit-entry.ts";
import { brief, type Problem } from "../../values/problem.ts";
import { MINUTE } from "../../values/time.ts";
import { CRASHED, isLoop } from "../failures.ts";
import {
  type Draft,
  draftOf,
  type Ending,
  isChecked,
  isKeptOut,
  isLeftToParent,
  type Receipt,
  remainsOf,
} from "../receipt.ts";
import type { Effect, Transition } from "../receipt-events.ts";
import { cameAt, nextLook } from "../timing.ts";

// How a receipt enters each status. The moves are made of these.

export type Queued = Receipt<"queued">;

export function queued(draft: Draft, dueAt: number, now: number): Queued {
  return { ...draft, status: "queued", dueAt, watchAt: nextLook(dueAt, now) };
}

/** It is due again, and keeps its place among the inputs of a debounce. */
export function dueLater<Work extends Receipt<"queued" | "failed">>(receipt: Work, dueAt: number): Work {
  return isChecked(receipt) ? { ...receipt, dueAt, cameAt: cameAt(receipt) } : { ...receipt, dueAt };
}

/** With a message. No one is waiting for work that is not due for a minute, so that is not worth its writer's time. */
export function sent(next: Queued, now: number, ...more: readonly Effect[]): Transition {
  if (next.kind === "event") return { next, effects: next.isDirect ? ["relay", "tell-subscribers"] : ["relay"] };
  return { next, effects: [next.held || next.dueAt - now < MINUTE ? "send" : "relay", ...more] };
}

/** An audit entry for what has happened to a receipt: by itself, or at someone's request. */
export function audit(
  { caller, run, deliveries: attempts = 0 }: Receipt,
  outcome: AuditEntry["outcome"],
  { by, code, reason }: { readonly by?: string; readonly code?: string; readonly reason?: string | undefined },
): Effect {
  const via = by === undefined ? "queue" : outcome === "cancelled" ? "http" : "operator";
  const onBehalf = (by === undefined && run !== undefined) || undefined;
  return { outcome, via, caller: by ?? caller.id, onBehalf, attempts, code, reason };
}

export function ended(receipt: Receipt, ending: Ending, ...more: readonly Effect[]): Transition {
  const { wake, parent } = receipt;
  return { next: { ...remainsOf(receipt), ...ending }, effects: (wake ?? parent) ? ["relay", ...more] : more };
}

export function failed(receipt: Queued, problem: Problem, cause: string, now: number, isAudited = true): Transition {
  const { dueAt, deliveries, lastError, lastStack, wake, parent, run } = receipt;
  // A claim's note of a crash is not true of a run that lives to fail.
  const before =
    lastError && lastError !== cause && !(lastError === CRASHED && receipt.claim) ? ` Before that: ${lastError}` : "";
  const reason = brief(cause + before);
  const next: Receipt<"failed"> = {
    ...draftOf(receipt.run ? { ...receipt, listed: receipt.run.stage } : receipt),
    status: "failed",
    dueAt,
    deliveries,
    watchAt: now,
    problem: { ...problem, errors: problem.errors?.slice(0, 50) },
    lastError: reason,
    lastStack,
  };
  const effects: Effect[] = isLeftToParent(receipt) ? [] : ["alarm"];
  if (isAudited) effects.push(audit(receipt, "failed", { code: problem.code, reason }));
  // What was kept out has had no effect, and an undo has a follower of its own.
  const hasHandler = run ? !run.closing : isChecked(receipt);
  if (hasHandler && !isKeptOut(receipt) && !isLoop(problem)) effects.push("follow");
  if (next.sentFrom === undefined || !isKeptOut(receipt))
    return { next, effects: parent ? [...effects, "relay"] : effects };
  // It goes back to its sender's tenant, and gives up its place in the one that never let it in.
  const { sentFrom: tenant, order: leftPlace } = next;
  return {
    next: { ...next, tenant, sentFrom: undefined, isLetIn: false, order: undefined, leftPlace },
    effects: (wake ?? parent) ? [...effects, "relay"] : effects,
  };
}
