import { execute } from "../execution/attempt/execute.ts";
import type { Fold } from "../execution/attempt/fold.ts";
import { type ChainOutcome, outcomeOfError } from "../execution/chain/outcome.ts";
import { isClaimedByAnother } from "../execution/chain/replay.ts";
import { MAX_QUEUE_DELAY, nextLook, type Receipt } from "../receipts/receipt.ts";
import { summarize } from "../values/problem.ts";
import { SECOND } from "../values/time.ts";
import { admit, parkBehindEarlier } from "./admission.ts";
import type { Batch, Delivery, Verdict } from "./batch.ts";
import { ATTEMPTS_EXHAUSTED, CRASHED, loopProblem } from "./failures.ts";
import { receivesOf } from "./message.ts";
import { payloadOf } from "./payload.ts";
import { fail, settle, update } from "./settlement.ts";

/** Whether an earlier delivery may have failed. Such work runs alone, and is counted before it starts. */
export function isRedelivery({ record }: Delivery, stored: Receipt | undefined): boolean {
  return receivesOf(record) > 1 || stored?.deliveries !== undefined;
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
      payload,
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
