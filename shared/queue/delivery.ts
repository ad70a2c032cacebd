import { execute } from "../attempt/execute.ts";
import type { Fold } from "../attempt/fold.ts";
import { type ChainOutcome, INTERNAL_ERROR, outcomeOfError } from "../chain/outcome.ts";
import { isClaimedByAnother, isKeyReused } from "../chain/replay.ts";
import { targetOf } from "../definitions/links.ts";
import type { Operation } from "../definitions/operation.ts";
import { type Problem, problem, summarize } from "../encoding/problem.ts";
import { SECOND } from "../encoding/time.ts";
import type { Deadline } from "../runtime/deadline.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { revived, setAside } from "../runtime/transitions.ts";
import { blockerOf, joinLane, laneOf } from "../store/lanes.ts";
import { MAX_QUEUE_DELAY, nextLook, type Receipt } from "../store/receipt.ts";
import { Setback, withRetries } from "../store/setback.ts";
import type { Snapshot } from "../store/snapshot.ts";
import { UnitOfWork } from "../store/unit-of-work.ts";
import { ATTEMPTS_EXHAUSTED, CRASHED, loopProblem } from "./failures.ts";
import type { QueueRecord } from "./message.ts";
import { payloadOf } from "./payload.ts";
import { setAsideUnreadable } from "./unreadable.ts";

export interface Batch {
  readonly runtime: Runtime;
  readonly operation: Operation;
  readonly deadline: Deadline;
  readonly snapshot: Snapshot;
}

/** One message for one receipt. */
export interface Delivery {
  readonly record: QueueRecord;
  readonly id: string;
  readonly draft?: Receipt | undefined;
}

/** What to tell SQS: that it is done with, or how long to wait before the next delivery. */
export type Verdict = "acknowledge" | { readonly retryInSeconds: number };

const KEY_REUSED = problem(422, "idempotency-key-reused", "This id was used before with other input.");

/** Whether an earlier delivery may have failed. Such work runs alone, and is counted before it starts. */
export function isRedelivery({ record }: Delivery, stored: Receipt | undefined): boolean {
  return Number(record.attributes.ApproximateReceiveCount ?? 1) > 1 || stored?.deliveries !== undefined;
}

export async function deliver(batch: Batch, delivery: Delivery, fold?: Fold): Promise<Verdict> {
  const { runtime, operation } = batch;
  const receipt = await admit(batch, delivery);
  if (receipt?.status !== "queued" || isClaimedByAnother(receipt, runtime.now())) return "acknowledge";
  // Clocks differ, so even a delayed message can be early. The sweeper will bring back one that is very early.
  const early = (receipt.dueAt ?? 0) - runtime.now();
  if (early > 0) return early > MAX_QUEUE_DELAY ? "acknowledge" : { retryInSeconds: Math.ceil(early / SECOND) };
  if (receipt.order && (await parkBehindEarlier(batch, receipt))) return "acknowledge";

  const loop = loopProblem(operation.name, receipt, runtime.settings.maxHops);
  if (loop) return fail(batch, receipt, loop, summarize(loop), true);
  const before = receipt.deliveries ?? 0;
  if (before >= operation.delivery.attempts)
    return fail(batch, receipt, ATTEMPTS_EXHAUSTED, receipt.lastError ?? CRASHED, true);
  // A crash leaves no record. Counting first stops the message that causes it, and not the ones that share its batch.
  if (isRedelivery(delivery, receipt)) {
    const end = Math.ceil(runtime.now() + batch.deadline.untilEndMs);
    await update(batch, receipt, { deliveries: before + 1, lastError: CRASHED, watchAt: nextLook(end, end) });
  }

  return settle(batch, receipt, await run(batch, receipt, fold));
}

/** A sender's message on its first receive, which hardly ever has a receipt yet. */
export function isLikelyNew(delivery: Delivery): boolean {
  return delivery.draft?.origin === "queue" && !isRedelivery(delivery, undefined);
}

/** Saves a round trip by leaving the receipt to be read with the items. If there is one and it matters, starts over. */
export async function deliverLikelyNew(batch: Batch, delivery: Delivery, fold: Fold): Promise<Verdict> {
  const draft = delivery.draft as Receipt;
  const outcome = await run(batch, draft, fold);
  const unsettled = outcome.status !== "succeeded" && outcome.status !== "rejected";
  const stored = unsettled && (await batch.runtime.receipts.look(batch.snapshot, draft.id));
  return stored ? deliver(batch, delivery) : settle(batch, draft, outcome);
}

async function run(
  { runtime, operation, deadline, snapshot }: Batch,
  receipt: Receipt,
  fold?: Fold,
): Promise<ChainOutcome> {
  try {
    const payload = payloadOf(operation, receipt);
    const arrival = {
      runtime,
      operation,
      deadline,
      snapshot,
      draft: receipt,
      keyed: true,
      startedAt: runtime.now(),
      ...payload,
    };
    return await execute({ ...arrival, via: "queue" }, fold);
  } catch (error) {
    // No secrets are known before the chain runs, and an `upgrade` hook's error may quote the input.
    const { problem: cause, reason, advice } = outcomeOfError(error);
    return {
      status: "error",
      problem: cause,
      reason: advice || receipt.plain ? reason : "upgrade threw",
      advice: "set-aside",
    };
  }
}

/** The receipt that a message is about. One that came from outside may make it, or bring a failed one back. */
async function admit(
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
function parkBehindEarlier({ runtime: { receipts }, operation, snapshot }: Batch, { id }: Receipt): Promise<boolean> {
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

/** The stored receipt, or the draft in its place, if it is still this delivery's to change. */
function stillQueued(receipt: Receipt, current: Receipt = receipt): Receipt | undefined {
  if (isKeyReused(current, receipt)) throw new Error("another message took this id first");
  return current.status === "queued" ? current : undefined;
}

async function update({ runtime, snapshot }: Batch, receipt: Receipt, fields: Partial<Receipt>): Promise<void> {
  const decide = (current: Receipt | undefined): Receipt | undefined => {
    const waiting = stillQueued(receipt, current);
    return waiting && { ...waiting, ...fields };
  };
  await runtime.receipts.change(receipt.id, decide, { snapshot });
}

async function fail(
  { runtime }: Batch,
  receipt: Receipt,
  cause: Problem,
  reason: string,
  audited: boolean,
): Promise<Verdict> {
  const pick = (current: Receipt | undefined): Receipt | undefined => {
    const waiting = stillQueued(receipt, current);
    return waiting && { ...waiting, deliveries: receipt.deliveries, lastError: receipt.lastError };
  };
  await setAside(runtime, receipt.id, pick, { problem: cause, reason, audited });
  return "acknowledge";
}

async function settle(batch: Batch, receipt: Receipt, outcome: ChainOutcome): Promise<Verdict> {
  const { status, advice, reason = "", problem: cause = INTERNAL_ERROR, retryAfterSeconds = 1 } = outcome;
  if (status === "succeeded" || status === "rejected" || status === "cancelled" || status === "failed")
    return "acknowledge";
  if (advice === "set-aside") return fail(batch, receipt, cause, reason, false);
  const now = batch.runtime.now();
  if (advice === "postpone") {
    // The sweeper brings it back, so a long pause uses up neither attempts nor SQS's receives.
    await update(batch, receipt, {
      deliveries: receipt.deliveries,
      lastError: reason,
      watchAt: now + retryAfterSeconds * SECOND,
    });
    return "acknowledge";
  }
  const { attempts, backoffSeconds } = batch.operation.delivery;
  const deliveries = (receipt.deliveries ?? 0) + 1;
  if (deliveries >= attempts)
    return fail(batch, { ...receipt, deliveries, lastError: undefined }, ATTEMPTS_EXHAUSTED, reason, true);
  const ceiling = Math.min(backoffSeconds * 2 ** (deliveries - 1), 900);
  const retryInSeconds = Math.ceil(ceiling * (0.5 + Math.random() / 2));
  await update(batch, receipt, {
    deliveries,
    lastError: reason,
    watchAt: nextLook(now, now) + retryInSeconds * SECOND,
  });
  return { retryInSeconds };
}
