import { brief } from "../../values/problem.ts";
import { MINUTE } from "../../values/time.ts";
import { isLoop, NO_QUEUE } from "../failures.ts";
import { callsIn, callsToSettle, leftIn, namingCalls, settledKey } from "../outside-calls.ts";
import { withNewHopCount } from "../provenance.ts";
import {
  draftOf,
  hasBegun,
  isClaimedByAnother,
  isKeyReused,
  isLeftToFinish,
  type Receipt,
  remainsOf,
} from "../receipt.ts";
import type { Effect, Moves, ReceiptEvents, Request, Transition } from "../receipt-events.ts";
import { audit, dueLater, ended, type Queued, queued } from "./states.ts";

// What a caller, a sender or an operator can ask for.

/** Work that has not ended cannot go on without its input, so it is cancelled. */
export function erased(receipt: Receipt): Transition {
  if (receipt.isErased || isLeftToFinish(receipt)) return {};
  const kept = { ...remainsOf(receipt), isErased: true };
  if (receipt.status === "rejected")
    return { next: { ...kept, status: "rejected", problem: { ...receipt.problem, detail: undefined } } };
  if (receipt.status === "succeeded") return { next: { ...kept, status: "succeeded" } };
  if (receipt.status === "cancelled") return { next: { ...kept, status: "cancelled" } };
  return { ...ended(receipt, { status: "cancelled" }), next: { ...kept, status: "cancelled" } };
}

export function forgotten(receipt: Receipt | undefined, { id }: { readonly id: string }, now: number): Transition {
  const { kind = "subscriber", origin = "handler", fingerprint, leftPlace } = receipt ?? {};
  const caller = { kind: "anonymous", id: "", roles: [], scopes: [] } as const;
  const no = { tenant: "", caller, correlationId: "", acceptedAt: now };
  return { next: { id, kind, origin, fingerprint, leftPlace, ...no, status: "cancelled", isErased: true } };
}

function discarded(receipt: Receipt, { by, writer }: Request): Transition {
  // A run has its undos to send, unless its workflow is no longer deployed.
  if (receipt.run && receipt.problem?.code !== NO_QUEUE.code) return {};
  const ending = { status: "cancelled", problem: receipt.problem } as const;
  return ended({ ...receipt, writer }, ending, auditWithCalls(receipt, "discarded", by));
}

/** An operator who gives up on work answers for the calls that it has begun, so their entry names those. */
export function auditWithCalls(receipt: Receipt, outcome: "discarded" | "settled", by: string, note?: string): Effect {
  const calls = namingCalls(callsToSettle(receipt));
  return audit(receipt, outcome, {
    by,
    reason: calls ? `${note ? `${brief(note)}: ` : ""}the call ${calls}` : undefined,
  });
}

/** An unsettled receipt ends. Other work stays as it is, and its calls so far no longer stop it, or are reported. */
function settled(receipt: Receipt<"failed" | "running">, { by, writer, note }: ReceiptEvents["settled"]): Transition {
  const { unsettled, problem, steps, run } = receipt;
  const entry = auditWithCalls(receipt, "settled", by, note);
  if (unsettled) return ended({ ...receipt, writer }, { status: "cancelled", problem }, entry);
  const calls = callsIn(receipt);
  if (calls.length === 0) return {};
  const marks = calls.filter(({ stage }) => stage === undefined).map(({ key }) => [settledKey(key), "true"]);
  // A call that this stage has taken over keeps its token, as the stage's own do.
  const left = leftIn(run).filter(({ key }) => Object.hasOwn(steps ?? {}, key));
  const marked = {
    steps: steps && { ...steps, ...Object.fromEntries(marks) },
    run: run && { ...run, left: left.length > 0 ? left : undefined },
  };
  return { next: { ...receipt, ...marked, writer } as Receipt, effects: [entry] };
}

/** Queued again, with a fresh set of attempts. Its steps keep their tokens and results. */
function revived(receipt: Receipt<"failed">, now: number): Queued {
  // A loop gets a new run of hops.
  const { path, earlier } = isLoop(receipt.problem) ? withNewHopCount(receipt) : receipt;
  // A run's `dueAt` is only when it was next to be looked at.
  const due = dueLater(receipt, receipt.run ? now : Math.max(now, receipt.dueAt));
  return queued(draftOf({ ...due, path, earlier }), due.dueAt, now);
}

export const OF_RUNNING: Moves<Receipt<"running">> = {
  erased,
  // It has stopped between steps, and its caller has not come back.
  discarded: (receipt, request, now) =>
    isClaimedByAnother(receipt, now) || now - receipt.acceptedAt <= MINUTE ? {} : discarded(receipt, request),
  settled: (receipt, request, now) => (isClaimedByAnother(receipt, now) ? {} : settled(receipt, request)),
};

export const OF_QUEUED: Moves<Queued> = {
  erased,
  // The handler's commit checks the same row, so exactly one of the two wins. A step cannot be taken back.
  cancelled: (receipt, { by, writer }) =>
    receipt.kind === "event" || hasBegun(receipt)
      ? {}
      : ended({ ...receipt, writer }, { status: "cancelled" }, audit(receipt, "cancelled", { by })),
};

export const OF_FAILED: Moves<Receipt<"failed">> = {
  erased,
  discarded,
  settled,
  // Its run is the one that asks, and needs no telling.
  skipped: (receipt, request) => discarded({ ...receipt, parent: undefined }, request),
  replayed: (receipt, { by, writer }, now) =>
    receipt.unsettled || (receipt.overflow && receipt.unreadable)
      ? {}
      : { next: revived({ ...receipt, writer }, now), effects: ["relay", audit(receipt, "replayed", { by })] },
  // Failed work has no effect to repeat, so its sender may send it again, corrected or not.
  "sent-again"(receipt, { draft, changesOrderingKey, firstSentAt }, now) {
    // The message that it failed on may still be on its way back.
    if (receipt.run || (firstSentAt !== undefined && firstSentAt < receipt.watchAt)) return {};
    if (isKeyReused(receipt, draft) && (receipt.steps || changesOrderingKey)) return {};
    const { input, fingerprint, version } = draft;
    return { next: revived({ ...receipt, input, fingerprint, version } as typeof receipt, now) };
  },
};
