import { targetOf } from "../definitions/links.ts";
import { isKeyReused } from "../execution/chain/replay.ts";
import { blockerOf, joinLane, laneOf } from "../receipts/lanes.ts";
import type { Receipt } from "../receipts/receipt.ts";
import { revived } from "../receipts/transitions.ts";
import { Setback, withRetries } from "../store/setback.ts";
import { UnitOfWork } from "../store/unit-of-work.ts";
import { problem } from "../values/problem.ts";
import type { Batch, Delivery } from "./batch.ts";
import { setAsideUnreadable } from "./unreadable.ts";

const KEY_REUSED = problem(422, "idempotency-key-reused", "This id was used before with other input.");

/** The receipt that a message is about. One that came from outside may make it, or bring a failed one back. */
export async function admit(
  { runtime, operation, snapshot }: Batch,
  { record, id, draft }: Delivery,
): Promise<Receipt | undefined> {
  const { receipts } = runtime;
  const stored = await receipts.look(snapshot, id);
  if (draft?.origin !== "queue") return stored ?? draft;
  // Failed work has no effect to repeat, so its sender may send it again, corrected or not.
  const movesLane = ({ order }: Receipt): boolean =>
    !!order && !!operation.orderBy && order.lane !== laneOf(draft, operation.orderBy);
  const mayRetake = (current: Receipt): boolean =>
    current.status === "failed" && !(isKeyReused(current, draft) && (current.steps || movesLane(current)));
  if (stored && isKeyReused(stored, draft) && !mayRetake(stored)) {
    await setAsideUnreadable(runtime, targetOf(operation), record, KEY_REUSED, draft);
    return undefined;
  }
  if (stored ? !mayRetake(stored) : !operation.orderBy) return stored ?? draft;
  const { input, fingerprint, version } = draft;
  const decide = async (current: Receipt | undefined, unit: UnitOfWork): Promise<Receipt | undefined> => {
    if (!current) return joinLane(receipts, unit, draft, operation.orderBy);
    return mayRetake(current) ? revived({ ...current, input, fingerprint, version }, runtime.now()) : undefined;
  };
  return receipts.change(id, decide, { snapshot });
}

/**
 * Leaves an ordered command's name on the one it waits for, whose end has the relay send it again. Failing its message
 * instead would block the FIFO group, and with it the very message it is waiting for.
 */
export function parkBehindEarlier(
  { runtime: { receipts }, operation, snapshot }: Batch,
  { id }: Receipt,
): Promise<boolean> {
  return withRetries(operation.retry, async () => {
    const unit = new UnitOfWork(snapshot);
    const waiting = await receipts.get(unit, id);
    const blocker = waiting && (await blockerOf(waiting, (earlier) => receipts.look(snapshot, earlier)));
    if (!blocker || !waiting.order || waiting.status !== "queued") return false;
    // Only the blocker joins the commit, however many cancelled commands lie between.
    const held = await receipts.get(unit, blocker.id);
    if (held?.status !== blocker.status) throw new Setback("conflict");
    // This is written even when it says nothing new: only the commit proves that the blocker has not ended since.
    receipts.put(unit, { ...held, wake: id });
    // Cancelled commands between the two may expire before the blocker ends.
    if (waiting.order.after !== blocker.id)
      receipts.put(unit, { ...waiting, order: { ...waiting.order, after: blocker.id } });
    await unit.commit();
    return true;
  });
}
