import { batchSizeOf } from "../definitions/operation.ts";
import { blockerOf } from "../receipts/ordering-keys.ts";
import { holdsOrderingKey, type Place, type Receipt } from "../receipts/receipt.ts";
import { RetryableError, withRetries } from "../store/retryable-error.ts";
import { UnitOfWork } from "../store/unit-of-work.ts";
import { type Batch, type Delivery, hasTimeLeft, isFoldable, judge } from "./batch.ts";
import { applyEvent, deliver, deliverTogether } from "./delivery.ts";
import type { QueueRecord } from "./message.ts";

// Runs ordered commands. An invocation that ends one goes straight on to those that wait behind it, so a key that has
// fallen behind catches up in batches, with no message for each.

export interface Ordered extends Delivery {
  readonly place: Place;
}

/** One ordering key's work in this invocation. */
interface Line {
  /** What is in hand, in order. */
  readonly waiting: Ordered[];
  /** The last command that was seen to end, whose successor is this invocation's to run or hand on. */
  ended?: Ordered | undefined;
  /** How many have ended alone because a redelivery led to them. */
  endedAlone: number;
  /** Left without a verdict if something goes wrong. It then comes back, and finds where the line stopped. */
  readonly anchor: QueueRecord | undefined;
}

export async function runOrdered(batch: Batch, deliveries: readonly Ordered[]): Promise<void> {
  const inOrder = deliveries.toSorted((a, b) => a.place.position - b.place.position);
  const byKey = Map.groupBy(inOrder, ({ place }) => place.lane).values();
  const lines = new Set([...byKey].map((waiting): Line => ({ waiting, endedAlone: 0, anchor: waiting[0]?.record })));
  const abandon = (line: Line): void => {
    lines.delete(line);
    if (line.anchor) batch.verdicts.delete(line.anchor);
  };
  const guarded = async <T>(line: Line, work: () => Promise<T>): Promise<T | undefined> => {
    try {
      return await withRetries({ attempts: 4, withinMs: 1000 }, work);
    } catch (error) {
      batch.onError(error);
      return void abandon(line);
    }
  };

  while (lines.size > 0 && hasTimeLeft(batch)) {
    const together = new Map<Ordered, Line>();
    const alone = new Map<Ordered, { line: Line; tried: number }>();
    for (const line of lines) {
      const room = Math.max(1, Math.floor(batchSizeOf(batch.operation) / lines.size));
      const next = await guarded(line, () => takeNext(batch, line, room));
      if (!next) lines.delete(line);
      else if (next.isFoldable) for (const delivery of next.deliveries) together.set(delivery, line);
      else alone.set(next.deliveries[0] as Ordered, { line, tried: next.tried });
    }
    const dealtWith = await deliverTogether(batch, [...together.keys()]);
    for (const [position, [delivery, line]] of [...together].entries())
      if (!dealtWith[position]) abandon(line);
      else await guarded(line, () => afterDelivery(batch, line, delivery, together));
    // The least tried go first, ahead of one that may crash the function.
    for (const [delivery, { line }] of [...alone].sort(([, a], [, b]) => a.tried - b.tried)) {
      if (!hasTimeLeft(batch)) break;
      if (await judge(batch, delivery.record, deliver(batch, delivery)))
        await guarded(line, () => afterDelivery(batch, line, delivery, together));
      else abandon(line);
    }
  }
  for (const line of lines) await guarded(line, () => handOn(batch, line));
}

/** The commands that can run next, in order. Those that must wait are parked. Nothing means that the line is done. */
async function takeNext(
  batch: Batch,
  line: Line,
  room: number,
): Promise<{ deliveries: Ordered[]; isFoldable: boolean; tried: number } | undefined> {
  const { runtime, snapshot, verdicts } = batch;
  const { receipts } = runtime;
  for (;;) {
    await addSuccessor(batch, line);
    const [head] = line.waiting;
    if (!head) return undefined;
    const stored = await receipts.look(snapshot, head.id);
    if (stored?.status === "queued" && !(await park(batch, head))) {
      const tried = stored.deliveries ?? 0;
      if (!isFoldable(batch, head, stored)) return { deliveries: [head], isFoldable: false, tried };
      return { deliveries: await runAfter(batch, line, stored, room), isFoldable: true, tried };
    }
    if (head.record) verdicts.set(head.record, "acknowledge");
    line.waiting.shift();
    // An invocation that ended it may have crashed while it ran those behind.
    if (stored && !holdsOrderingKey(stored) && (head.isRepeat || !head.record)) line.ended = head;
  }
}

/** The head of a line and the commands directly behind it, for as long as they can share its commit. */
async function runAfter(batch: Batch, line: Line, head: Receipt, room: number): Promise<Ordered[]> {
  const { runtime, snapshot } = batch;
  const run = line.waiting.slice(0, 1);
  for (let last = head; ; ) {
    const inHand = line.waiting.find(({ id, place }) => place.after === last.id && id !== last.id);
    const id = inHand?.id ?? (run.length < room ? last.wake : undefined);
    const next = id === undefined ? undefined : await runtime.receipts.look(snapshot, id);
    if (next?.status !== "queued" || next.order?.after !== last.id || run.some((each) => each.id === id)) return run;
    const delivery = inHand ?? { id: next.id, place: next.order, isRepeat: false };
    if (!isFoldable(batch, delivery, next)) return run;
    run.push(delivery);
    last = next;
  }
}

/** Takes up the command that waits for the last one to end, unless a message has brought it. */
async function addSuccessor({ runtime: { receipts }, snapshot }: Batch, line: Line): Promise<void> {
  const { ended, waiting } = line;
  const wake = ended && (await receipts.look(snapshot, ended.id))?.wake;
  const place =
    wake === undefined || waiting.some(({ id }) => id === wake)
      ? undefined
      : (await receipts.look(snapshot, wake))?.order;
  line.ended = undefined;
  // An id can be used again once its receipt has expired, so the place must agree.
  if (!ended || wake === undefined || place?.lane !== ended.place.lane || place.position <= ended.place.position)
    return;
  waiting.push({ id: wake, place, isRepeat: ended.isRepeat });
  waiting.sort((a, b) => a.place.position - b.place.position);
}

async function afterDelivery(
  { runtime, operation, snapshot, verdicts }: Batch,
  line: Line,
  delivery: Ordered,
  together: ReadonlyMap<Ordered, Line>,
): Promise<void> {
  const stored = await runtime.receipts.look(snapshot, delivery.id);
  const hasEnded = stored !== undefined && !holdsOrderingKey(stored);
  // One that found the command before it unfinished stays in the line, to be parked.
  const isBlocked =
    !hasEnded && together.has(delivery) && delivery.record !== undefined && !verdicts.has(delivery.record);
  const position = line.waiting.indexOf(delivery);
  if (position >= 0 && !isBlocked) line.waiting.splice(position, 1);
  // Any of a batch's worth may be the one that crashed the invocation before.
  if (hasEnded) line.ended = { ...delivery, isRepeat: delivery.isRepeat && ++line.endedAlone < batchSizeOf(operation) };
}

/** Out of time: work that has no message of its own is given one. */
async function handOn(batch: Batch, line: Line): Promise<void> {
  await addSuccessor(batch, line);
  for (let [head] = line.waiting; head && !head.record; [head] = line.waiting) {
    const { receipt } = await applyEvent(batch, head, { type: "nudged" });
    line.waiting.shift();
    if (receipt && !holdsOrderingKey(receipt)) line.ended = head;
    await addSuccessor(batch, line);
  }
}

/**
 * Leaves a command's name on the one that it waits for, if there is one, so that its end leads on to it. Failing its
 * message instead would block the FIFO group, and with it the very message that it is waiting for.
 */
function park({ runtime: { receipts }, operation, snapshot }: Batch, { id, record }: Ordered): Promise<boolean> {
  return withRetries(operation.retry, async () => {
    const unit = new UnitOfWork(snapshot);
    const waiting = await receipts.get(unit, id);
    const blocker = waiting?.status === "queued" ? await blockerOf(receipts, snapshot, waiting) : undefined;
    if (!blocker) return false;
    // Only the blocker joins the commit, however many cancelled commands lie between.
    const held = await receipts.get(unit, blocker.id);
    if (held?.status !== blocker.status) throw new RetryableError("conflict");
    const isDirectlyBehind = waiting?.order?.after === blocker.id;
    if (isDirectlyBehind && held.wake === id && !record) return true;
    receipts.apply(unit, held, [{ type: "awaited", by: id }]);
    // Cancelled commands between the two may expire before the blocker ends.
    if (!isDirectlyBehind) receipts.apply(unit, waiting, [{ type: "moved-up", after: blocker.id }]);
    await unit.commit();
    return true;
  });
}
