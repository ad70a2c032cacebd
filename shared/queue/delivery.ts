import { Fold } from "../execution/attempt/fold.ts";
import type { Arrival } from "../execution/chain/command-state.ts";
import {
  type ChainOutcome,
  isHandled,
  isUnhandled,
  outcomeOfError,
  type Unhandled,
} from "../execution/chain/outcome.ts";
import { partsOf } from "../execution/optional-parts.ts";
import { runCommand } from "../execution/run-command.ts";
import { CANNOT_GO_ON } from "../receipts/failures.ts";
import { type Draft, type Held, isKeyReused, type Work } from "../receipts/receipt.ts";
import type { ReceiptEvent, StartedTry, Try, Verdict } from "../receipts/receipt-events.ts";
import type { Changed } from "../receipts/rows.ts";
import { arrivalOf } from "../receipts/take-on.ts";
import { uniqueToken } from "../values/ids.ts";
import { present } from "../values/json-value.ts";
import { type Batch, type Delivery, judge } from "./batch.ts";
import { payloadOf } from "./payload.ts";

/** Applies an event to a delivery's receipt. Work that has none yet is stored only if that changes it. */
export async function applyEvent(
  batch: Batch,
  { id, draft }: Delivery,
  event: ReceiptEvent,
  given?: ReceiptEvent,
): Promise<Changed> {
  const { receipts } = batch.runtime;
  let held: Held | undefined;
  const changed = await receipts.change(
    id,
    (current, unit) => {
      if (current && draft && isKeyReused(current, draft)) throw new Error("another message took this id first");
      held ??= current?.held;
      return receipts.apply(unit, current, event, present([current || !draft ? undefined : arrivalOf(draft), given]));
    },
    batch.snapshot,
  );
  // A debounce stands before the other limits, so what it holds has not asked them.
  const by = changed.receipt?.held?.by;
  if (held && (!by || by === "debounce")) await partsOf(batch).limiting?.forgo(batch, id, held);
  return changed;
}

function tryAt({ policy }: Batch, { record, kind }: Delivery): Try {
  return { policy, owner: uniqueToken(), message: record?.messageId, jitter: Math.random(), at: kind?.at };
}

/**
 * Asks the receipt whether its work may run now, runs it, and records how that ended.
 * Gives no verdict if it turned out to be not its turn after all.
 */
export async function deliver(
  batch: Batch,
  delivery: Delivery,
  fold: Fold = new Fold(batch.snapshot, 1),
): Promise<Verdict | undefined> {
  const { isRepeat, draft } = delivery;
  const [attempt, until] = [tryAt(batch, delivery), batch.deadline.claimUntil(batch.runtime.now())];
  const { receipt, run, verdict } = await applyEvent(batch, delivery, {
    type: "received",
    ...attempt,
    until,
    isRepeat,
  });
  if (!run || !receipt) return verdict ?? "acknowledge";
  // Work that its message carries cannot go unnoticed, since an erasure leaves its id behind.
  const standing = draft ? "repeatable" : "stored";
  const outcome = await runOnce(batch, delivery, { draft: receipt, standing, writer: attempt.owner }, fold);
  return settle(batch, delivery, { ...attempt, ...run }, outcome, fold);
}

/**
 * For a sender's message on its first receive, which hardly ever has a receipt yet. It saves a round trip by leaving
 * the receipt to be read with the items, and gives no verdict if there is one that has a say.
 */
export async function deliverAsNew(batch: Batch, delivery: Delivery, fold: Fold): Promise<Verdict | undefined> {
  const attempt = tryAt(batch, delivery);
  const known = { draft: delivery.draft as Draft, standing: "unasked", writer: attempt.owner } as const;
  const outcome = await runOnce(batch, delivery, known, fold);
  if (!isHandled(outcome) && (await batch.runtime.receipts.look(batch.snapshot, delivery.id))) return undefined;
  return settle(batch, delivery, { ...attempt, attempt: 1, counted: false }, outcome, fold);
}

async function runOnce(
  { runtime, operation, deadline, snapshot, started, kindOf }: Batch,
  delivery: Delivery,
  known: Pick<Arrival, "draft" | "standing" | "writer">,
  fold: Fold,
): Promise<ChainOutcome> {
  const { id, sentFrom, plain } = known.draft;
  started.add(id);
  // Until it is let in, it is its sender's.
  const draft: Work = sentFrom === undefined ? known.draft : { ...known.draft, tenant: sentFrom };
  const queued = {
    runtime,
    operation,
    deadline,
    snapshot,
    ...known,
    draft,
    via: "queue" as const,
    startedAt: runtime.now(),
  };
  try {
    const kind = delivery.kind ?? kindOf(draft);
    return await (kind.deliver?.(queued, fold) ??
      runCommand({ ...queued, payload: payloadOf(operation, draft) }, kind, fold));
  } catch (error) {
    const { status, problem, reason, isFinal } = outcomeOfError(error);
    if (status === "invalid") return { status, problem, reason, admission: { type: "turned-away", isRefusal: true } };
    // No secrets are known before the chain runs, and an `upgrade` hook's error may quote the input.
    const shown = isFinal || plain ? reason : "upgrade threw";
    return { status: "error", problem: draft.run ? CANNOT_GO_ON : problem, reason: shown, isFinal: true };
  }
}

async function settle(
  batch: Batch,
  delivery: Delivery,
  attempt: StartedTry,
  outcome: ChainOutcome,
  { isShared }: Fold,
): Promise<Verdict | undefined> {
  if (!isUnhandled(outcome)) return "acknowledge";
  if (outcome.advice === "not-its-turn") return undefined;
  const event = eventOf(outcome, attempt, isShared || batch.started.size > 1);
  return (await applyEvent(batch, delivery, event, outcome.admission)).verdict ?? "acknowledge";
}

function eventOf(outcome: Unhandled, attempt: StartedTry, hasSharedTime: boolean): ReceiptEvent {
  const { status, problem, stack, hold, reason = "", retryAfterSeconds: seconds = 1 } = outcome;
  // A stage whose caller is turned away, or whose stored values cannot be read, has not been tried. So a replay must find
  // the run there, and not at its `onFailure`.
  const isTurnedAway = status === "denied" && outcome.admission?.type === "turned-away";
  const isUntried = isTurnedAway || problem.code === CANNOT_GO_ON.code;
  const at = attempt.at && isUntried ? { ...attempt.at, fallback: undefined } : attempt.at;
  if (status === "invalid" || status === "denied" || outcome.isFinal)
    return { type: "refused", problem, reason, stack, audited: false, at };
  if (hold) return hold === "replaced" ? { type: hold, owner: attempt.owner } : { type: "held", ...attempt, hold };
  if (outcome.advice === "postpone") return { type: "postponed", ...attempt, reason, seconds };
  if (problem.code === "timed-out" && hasSharedTime) return { type: "interrupted", ...attempt };
  return { type: "errored", ...attempt, reason, stack };
}

/** Delivers several at once, in one commit where they fit. Resolves to whether each was dealt with. */
export function deliverTogether(
  batch: Batch,
  deliveries: readonly Delivery[],
  each: typeof deliverAsNew = deliver,
): Promise<boolean[]> {
  const shared = new Fold(batch.snapshot, deliveries.length);
  return Promise.all(
    deliveries.map((delivery) => {
      // Work with limits must start as soon as it is let in, so it waits for no other.
      const fold = batch.operation.limits ? new Fold(batch.snapshot, 1) : shared;
      return judge(batch, delivery.record, each(batch, delivery, fold)).finally(() => fold.leave());
    }),
  );
}
