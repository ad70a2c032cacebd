import { Unavailable } from "../definitions/middleware.ts";
import type { Execution } from "../execution/chain/command-state.ts";
import { logError } from "../execution/chain/log.ts";
import { isHandled, type Unhandled } from "../execution/chain/outcome.ts";
import type { Limiting } from "../execution/optional-parts.ts";
import { cameAt } from "../receipts/timing.ts";
import { RetryableError } from "../store/retryable-error.ts";
import { LEAD_MS } from "./calls.ts";
import { countsOf } from "./counts.ts";
import { debounce, wakeNext } from "./debounce.ts";
import { forgo } from "./forgo.ts";
import { holding } from "./holds.ts";
import { KEPT_MS } from "./part.ts";
import { pause } from "./pause.ts";
import { Erased } from "./rows.ts";
import { type Timing, TurnTaker } from "./turn.ts";

// The limits stand just before the handler: after validation and the caller's checks, and after the receipt has shown
// that this is no duplicate of finished work.

/** What a try remembers from one attempt to the next. A handler that runs again after a conflict has not started twice. */
interface Passage {
  readonly taker: TurnTaker | undefined;
  isLetIn?: boolean;
  isHeld?: boolean;
  hasOutcome?: boolean;
}

const passages = new WeakMap<Execution, Passage>();

function passageOf(execution: Execution, timing: Timing): Passage {
  const known = passages.get(execution);
  if (known) return known;
  const { operation, stage, services, deadline } = execution;
  // The commit that only opens a run calls no handler.
  const counts = operation.workflow && stage === undefined ? [] : countsOf(operation.name, operation.limits);
  const passage: Passage = { taker: counts.length > 0 ? new TurnTaker(execution, counts, timing) : undefined };
  const end = async (): Promise<void> => {
    const { taker, isHeld, hasOutcome = false } = passage;
    await taker?.end(hasOutcome);
    if (!isHeld && operation.limits?.debounce && isDebounced(execution))
      await wakeNext(execution, operation.limits.debounce, hasOutcome);
  };
  services.defer(() =>
    deadline.raceCleanup(end()).catch((error: unknown) => logError(execution, "a turn could not be handed on", error)),
  );
  passages.set(execution, passage);
  return passage;
}

/** Each stage, branch and undo of a run must be done. */
const isDebounced = ({ draft }: Execution): boolean => (draft.run ?? draft.parent) === undefined;

export function gateWith(timing: Timing): Limiting {
  const pass: Limiting["pass"] = async (execution, handle) => {
    const { operation, draft, via } = execution;
    const { limits = {} } = operation;
    const passage = passageOf(execution, timing);
    const quiet = isDebounced(execution) ? limits.debounce : undefined;
    const kept = (outcome: Unhandled): Unhandled => {
      if (!quiet || typeof outcome.hold !== "object") return outcome;
      passage.isHeld = true;
      return holding({ ...outcome.hold, cameAt: cameAt(draft) });
    };
    if (!passage.isLetIn) {
      // What has begun an outside call must finish.
      const refusal = (quiet && !draft.steps && (await debounce(execution, quiet))) || (await passage.taker?.take());
      if (refusal) return kept(refusal);
      passage.isLetIn = true;
    }
    try {
      passage.hasOutcome = false;
      const outcome = await handle();
      passage.hasOutcome = isHandled(outcome);
      return outcome;
    } catch (error) {
      if (!passage.taker || !(error instanceof Unavailable && error.pausesLimit)) throw error;
      await pause(execution, limits, error);
      const hold = via === "queue" ? await passage.taker.giveUp() : undefined;
      if (!hold) throw error;
      return kept(hold);
    }
  };
  const handOn: Limiting["forgo"] = ({ runtime, operation, deadline }, id, held) =>
    deadline
      .raceCleanup(forgo(runtime, operation, id, held, timing.leadMs))
      .catch((error: unknown) => runtime.logError("a turn could not be handed on", error, { id }));
  return {
    pass: (execution, handle) =>
      pass(execution, handle).catch((error: unknown) => {
        if (!(error instanceof Erased)) throw error;
        // The next attempt finds out from its receipt.
        execution.snapshot.forgetAll();
        throw new RetryableError("conflict");
      }),
    ended: async (execution, held) => {
      if (!passages.get(execution)?.taker) await handOn(execution, execution.draft.id, held);
    },
    forgo: handOn,
  };
}

export const limiting: Limiting = gateWith({ graceMs: 40, leadMs: LEAD_MS, keptMs: KEPT_MS });
