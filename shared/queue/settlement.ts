import type { Operation } from "../definitions/operation.ts";
import { type ChainOutcome, INTERNAL_ERROR } from "../execution/chain/outcome.ts";
import { isKeyReused } from "../execution/chain/replay.ts";
import { nextLook, type Receipt } from "../receipts/receipt.ts";
import { setAside } from "../receipts/transitions.ts";
import type { Problem } from "../values/problem.ts";
import { SECOND } from "../values/time.ts";
import type { Batch, Verdict } from "./batch.ts";
import { ATTEMPTS_EXHAUSTED } from "./failures.ts";

/** The stored receipt, or the draft in its place, if it is still this delivery's to change. */
function stillQueued(receipt: Receipt, current: Receipt = receipt): Receipt | undefined {
  if (isKeyReused(current, receipt)) throw new Error("another message took this id first");
  return current.status === "queued" ? current : undefined;
}

export async function update({ runtime, snapshot }: Batch, receipt: Receipt, fields: Partial<Receipt>): Promise<void> {
  const decide = (current: Receipt | undefined): Receipt | undefined => {
    const waiting = stillQueued(receipt, current);
    return waiting && { ...waiting, ...fields };
  };
  await runtime.receipts.change(receipt.id, decide, { snapshot });
}

export async function fail(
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

export async function settle(batch: Batch, receipt: Receipt, outcome: ChainOutcome): Promise<Verdict> {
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
  const { attempts } = batch.operation.delivery;
  const deliveries = (receipt.deliveries ?? 0) + 1;
  if (deliveries >= attempts)
    return fail(batch, { ...receipt, deliveries, lastError: undefined }, ATTEMPTS_EXHAUSTED, reason, true);
  const retryInSeconds = backoffSeconds(batch.operation, deliveries);
  await update(batch, receipt, {
    deliveries,
    lastError: reason,
    watchAt: nextLook(now, now) + retryInSeconds * SECOND,
  });
  return { retryInSeconds };
}

/** How long to wait after this many deliveries: doubling, with jitter, up to 15 minutes. */
export function backoffSeconds({ delivery }: Operation, deliveries: number): number {
  return Math.ceil(Math.min(delivery.backoffSeconds * 2 ** (deliveries - 1), 900) * (0.5 + Math.random() / 2));
}
