import { problem } from "../../values/problem.ts";
import { DAY, HOUR } from "../../values/time.ts";
import { NO_QUEUE, NOT_SENT } from "../failures.ts";
import { hasBegun, isClaimedByAnother, isStalled } from "../receipt.ts";
import type { Moves } from "../receipt-events.ts";
import { isLeftToSweeper, nextLook, startsAt } from "../timing.ts";
import { audit, dueLater, ended, failed, type Queued, sent } from "./states.ts";

// What becomes of work between its tries: in a line, and on its way to its queue.

/** A refusal is not a blip, and this is long enough for any deployment to have made its queues. */
const REFUSED_FOR = HOUR;
const OUTAGE_FOR = 6 * HOUR;
/** Only older code ends a command without rousing the next, so this look is seldom needed. */
const PARKED_FOR = DAY / 4;

const REPLACED = problem(409, "replaced", "A later command with the same key took its place.");

/** Work that was parked is the sweeper's concern again. */
function awake(receipt: Queued, now: number): Queued {
  const watchAt = Math.min(receipt.watchAt, nextLook(now, now));
  return receipt.isParked ? { ...receipt, isParked: undefined, watchAt } : receipt;
}

export const WAITING: Moves<Queued> = {
  // In a line that is stuck, the sweeper watches only the first that waits. Each is roused when the one before it ends or stalls.
  parked(receipt, { blocker }, now) {
    const { order } = receipt;
    const isStuck = blocker.status === "failed" || (blocker.retryAt ?? blocker.held ?? blocker.isParked) !== undefined;
    if (!order || (order.after === blocker.id && (!isStuck || receipt.isParked))) return {};
    // Cancelled commands between the two may expire before the blocker ends.
    const next = { ...receipt, order: { ...order, after: blocker.id } };
    const watchAt = blocker.isParked ? now + PARKED_FOR : receipt.watchAt;
    return { next: isStuck ? { ...next, isParked: true, watchAt } : next };
  },
  "left-parked": (receipt, _, now) => ({ next: { ...receipt, watchAt: now + PARKED_FOR }, isNote: true }),
  roused(receipt, { by }, now) {
    if (!receipt.isParked) return {};
    const next = awake(receipt, now);
    if (!by.order || !isStalled(by)) return { next };
    // It is the first that waits, in a line that is stuck still.
    return next.watchAt < receipt.watchAt ? { next: { ...next, isParked: true } } : {};
  },
  nudged: (receipt, _, now) => ({ next: { ...awake(receipt, now), retryMessage: undefined }, effects: ["relay"] }),
  yielded: (receipt, _, now) => sent(receipt, now),

  called(receipt, { from, until, calls }, now) {
    const { held } = receipt;
    if (!held || held.line !== from || isClaimedByAnother(receipt, now)) return {};
    const dueAt = Math.max(until, now);
    const watchAt = nextLook(Math.max(dueAt, receipt.retryAt ?? 0), now);
    return sent({ ...dueLater(receipt, dueAt), held: { by: held.by, calls, hasMessage: true }, watchAt }, now);
  },
  replaced: (receipt, { owner }, now) =>
    hasBegun(receipt) || isClaimedByAnother(receipt, now, owner)
      ? {}
      : ended(receipt, { status: "cancelled", problem: REPLACED }, audit(receipt, "cancelled", REPLACED)),

  resent(receipt, _, now) {
    const resent = !isLeftToSweeper(receipt) || undefined;
    const watchAt = nextLook(startsAt(receipt), now);
    const next = { ...receipt, watchAt, resent, isParked: undefined, retryMessage: undefined, unsentSince: undefined };
    return { next, isNote: true };
  },
  unsent(receipt, { why, reason }, now) {
    // The relay has been trying an event ever since it was due.
    const isFinal = why === "no-queue" || (why === "refused" && receipt.kind === "event");
    const since = isFinal ? receipt.dueAt : receipt.unsentSince;
    if (since === undefined) return { next: { ...receipt, unsentSince: now }, isNote: true };
    if (now - since < (why === "outage" ? OUTAGE_FOR : REFUSED_FOR)) return {};
    return failed(receipt, why === "no-queue" ? NO_QUEUE : NOT_SENT, reason, now);
  },
  // An event that fails never expires, and its deliveries do. A replay must not make them again.
  delivered(receipt, { messages }) {
    const all = [...new Set([...(receipt.messages ?? []), ...messages])];
    return all.length > (receipt.messages?.length ?? 0) ? { next: { ...receipt, messages: all } } : {};
  },
  published: (receipt, { messages }) => ended({ ...receipt, messages }, { status: "published" }),
};
