import { FIRST_STAGE } from "../../definitions/workflow-parts.ts";
import { problem } from "../../values/problem.ts";
import { DAY, MINUTE, SECOND } from "../../values/time.ts";
import { BLOCKED_BY_CALL, isLoop, MAX_STREAK, NO_QUEUE, STAGE_LOOP } from "../failures.ts";
import { callsIn } from "../outside-calls.ts";
import { withNewHopCount } from "../provenance.ts";
import { draftOf, isClaimedByAnother, type Receipt } from "../receipt.ts";
import type { AtStage, Moves, Request, Transition } from "../receipt-events.ts";
import { FEW_BRANCHES, isResting, type RunRecord } from "../run-record.ts";
import { MAX_QUEUE_DELAY, nextLook } from "../timing.ts";
import { transition } from "../transition.ts";
import { auditWithCalls } from "./requests.ts";
import { audit, ended, failed, sent } from "./states.ts";

// A run's receipt. `workflows/` works out what its stages, signals, branches and undos have done, since that takes other
// rows. These decide what follows for the receipt: its turn, when it is due, what wakes it, and whether it has failed.

/** A run that has begun, and not ended. */
export type LiveRun = Receipt<"queued" | "failed", "run">;

/** Later than any timeout can be. */
const NEVER = Date.UTC(10_000, 0);
/** A run names only the latest messages that it has sent. Its audit entries name them all. */
const MAX_MESSAGES = 50;
/** For the results of the calls that a run takes from one stage to the next. One that is left out can be asked for again. */
const MAX_LEFT_CHARACTERS = 10_000;

export function isLiveRun(receipt: Receipt | undefined): receipt is LiveRun {
  return receipt?.run !== undefined;
}

/** Work that has waited a minute is no loop, so its hops are counted afresh. */
function afterWait(receipt: LiveRun, now: number): LiveRun {
  const { since = now } = receipt.run.wait ?? (receipt.run.fanOut && receipt.run.branches) ?? {};
  return now - since >= MINUTE ? { ...receipt, ...withNewHopCount(receipt) } : receipt;
}

/** A run as a stage sees it. Whatever is recorded of the stage also records that the wait before it is over. */
export function entered(receipt: LiveRun, { stage }: AtStage, now: number): LiveRun {
  const { since = 0, until = 0 } = receipt.run.wait ?? {};
  const rested = until > since && { streak: 0, paging: undefined };
  return { ...afterWait(receipt, now), run: { ...receipt.run, ...rested, stage, wait: undefined } };
}

/** The run as it leaves a stage that has not committed, with the calls which that stage has begun. */
function leaving(receipt: LiveRun): RunRecord {
  let room = MAX_LEFT_CHARACTERS;
  const left = callsIn(receipt).map(({ stage = receipt.run.stage, result, ...call }) => {
    room -= result?.length ?? 0;
    return { ...call, stage, turn: receipt.run.turn + 1, result: room >= 0 ? result : undefined };
  });
  return { ...receipt.run, left: left.length > 0 ? left : undefined };
}

/** The receipt at its next turn, which is due now and has a fresh set of attempts. */
function atNextTurn(receipt: LiveRun, run: RunRecord, now: number): Receipt<"queued", "run"> {
  const { watchAt } = receipt;
  // A change to the watch index costs two write units, so a look that is soon enough, and not too soon, stays.
  const isWatched = receipt.status === "queued" && watchAt > now + 30 * SECOND && watchAt <= now + MINUTE;
  return {
    ...draftOf<"run">(receipt),
    status: "queued",
    dueAt: now,
    watchAt: isWatched ? watchAt : nextLook(now, now),
    steps: undefined,
    scope: undefined,
    run: { ...run, turn: run.turn + 1 },
  };
}

/** A stage whose attempts have run out goes where `onFailure` says. Otherwise the run is listed as failed there. */
export function afterFailure(failure: Transition, at: AtStage, now: number): Transition {
  const { next } = failure;
  if (next?.status !== "failed") return failure;
  if (!isLiveRun(next)) return { ...failure, next: { ...next, listed: at.stage } as Receipt };
  const { run, problem: cause, lastError: reason } = next;
  const [stage, streak] = [at.fallback, (run.streak ?? 0) + 1];
  if (stage === undefined || isLoop(cause) || cause.code === BLOCKED_BY_CALL.code || streak >= MAX_STREAK)
    return failure;
  // After a cancel, one such stage may see to a call. With no `failure`, the run ends instead.
  const why = run.isCancelled && run.failure ? undefined : { stage: run.stage, problem: cause, reason };
  const moved = { ...leaving(next), stage, streak, failure: why };
  const entry = audit(next, "moved", { code: cause.code, reason: `from ${run.stage} to ${stage}: ${reason}` });
  return sent(atNextTurn(next, moved, now), now, entry);
}

/** The first stage makes a command's receipt a run's. */
export const STAGED: Moves<Receipt<"queued">> = {
  staged(receipt, { writer, messages: added }) {
    const all = [...(receipt.messages ?? []), ...added].slice(-MAX_MESSAGES);
    const { isLetIn, cameAt, ...work } = receipt;
    const first = !receipt.run && { listed: FIRST_STAGE, run: { turn: 0, stage: FIRST_STAGE } };
    return { next: { ...work, ...first, writer, messages: all.length > 0 ? all : undefined } as LiveRun };
  },
};

/** A run that failed at its first stage has nothing to undo. */
export const NEVER_BEGUN: Moves<Receipt<"failed">> = {
  cancelled: (receipt, { by, writer }) =>
    receipt.listed && !receipt.steps
      ? ended({ ...receipt, writer }, { status: "cancelled" }, audit(receipt, "cancelled", { by }))
      : {},
};

/** A run is due at once if there is more to do: whoever commits that must go on with it. */
function progressed(stored: LiveRun, { run, hasMore }: { run: RunRecord; hasMore: boolean }, now: number): Transition {
  const isSame = run === stored.run;
  const { wait, fanOut, closing, streak = 0 } = run;
  const waited = (stored.run.wait && !wait) || (stored.run.fanOut && !fanOut) ? afterWait(stored, now) : stored;
  // A result or a problem may need the room.
  const isLightened = closing && closing.status !== "cancelled";
  const receipt = isLightened ? { ...waited, input: undefined, types: undefined, secrets: undefined } : waited;
  const next = atNextTurn(receipt, run, now);
  if (closing?.held === "failed" || closing?.held === "rejected") {
    const { undoing, held, lacks } = closing;
    const detail = lacks
      ? `The run has still to send ${lacks}. Put it back in "sends" and replay the run, or discard the run to skip it.`
      : `The undo ${undoing} ${held === "failed" ? "failed" : "was rejected"}. Replay the run to try it again, or discard the run to skip it.`;
    if (stored.status === "failed" && isSame) return {};
    const failure = failed(next, problem(500, lacks ? "cannot-go-on" : "undo-failed", detail), detail, now);
    // It may fail again, at its next undo, with no one having seen to it.
    return stored.status === "failed"
      ? { ...failure, effects: failure.effects?.filter((each) => each !== "alarm") }
      : failure;
  }
  const goesOn = !isResting(run) || (wait?.until ?? NEVER) <= now;
  if (goesOn && streak >= MAX_STREAK && !closing)
    return failed(
      { ...next, run: { ...next.run, streak: 0, paging: undefined } },
      STAGE_LOOP,
      STAGE_LOOP.detail ?? "",
      now,
    );
  if (goesOn || hasMore) return isSame && !hasMore ? {} : { next };

  const resting = { ...next, listed: run.stage };
  if (wait) {
    const dueAt = wait.until ?? NEVER;
    if (isSame && stored.dueAt === dueAt) return {};
    const timed = { ...resting, dueAt, watchAt: nextLook(dueAt, now) };
    return dueAt - now <= MAX_QUEUE_DELAY ? sent(timed, now) : { next: timed };
  }
  // Its children wake it. In case a notice is lost, the sweeper does too, after a wait that doubles while nothing happens.
  const isAhead = stored.status === "queued" && stored.dueAt > now && stored.watchAt === stored.dueAt;
  if (isSame && isAhead) return {};
  // Such a look reads every live branch, so where there are many, it goes on doubling.
  const last = run.lookAfter ?? MINUTE;
  const lookAfter = isSame ? Math.min(2 * last, DAY) : (fanOut?.live.length ?? 0) > FEW_BRANCHES ? last : MINUTE;
  const until = (!fanOut?.isStopping && fanOut?.until) || NEVER;
  const dueAt = Math.min(isAhead ? stored.dueAt : NEVER, now + lookAfter, until);
  const watched = { ...resting, dueAt, watchAt: dueAt, run: { ...resting.run, lookAfter } };
  return dueAt === until && stored.dueAt !== until && until - now <= MAX_QUEUE_DELAY
    ? sent(watched, now)
    : { next: watched };
}

/** Why an operator cannot send the run to a stage now, if they cannot. */
export function obstacleToMoving(receipt: LiveRun, now: number): string | undefined {
  const { run, status, steps } = receipt;
  if (run.closing || run.isCancelled) return "it is ending";
  if (run.fanOut) return "its branches are still running";
  return status === "queued" && (steps || isClaimedByAnother(receipt, now)) ? "a stage is under way" : undefined;
}

/** Gives up on a failed stage, which cancels the run, or on a failed undo, which lets the others go ahead. */
function discarded(receipt: LiveRun, { by, writer }: Request, now: number): Transition {
  const { run, status, problem: cause } = receipt;
  if (status !== "failed" || cause.code === NO_QUEUE.code)
    return transition(receipt, { type: "discarded", by, writer }, now);
  const given: RunRecord = run.closing
    ? { ...run, closing: { ...run.closing, held: "skipped" } }
    : { ...run, isCancelled: true, failure: undefined, left: undefined };
  return sent({ ...atNextTurn(receipt, given, now), writer }, now, auditWithCalls(receipt, "discarded", by));
}

/** These come before the moves of the run's status. */
export const RUNS: Moves<LiveRun> = {
  progressed,
  discarded,
  skipped: (receipt, { by, writer }, now) => discarded({ ...receipt, parent: undefined }, { by, writer }, now),
  closed: (receipt, { ending }) => ended(receipt, ending),
  signalled: (receipt) =>
    receipt.run.hasSignals ? {} : { next: { ...receipt, run: { ...receipt.run, hasSignals: true } } },
  // Only the workflow's function can end a run, since that takes its undos. A stage with a step under way commits first.
  cancelled(receipt, { by, writer }, now) {
    const { run, status, steps } = receipt;
    if (run.closing || (run.isCancelled && status === "queued")) return {};
    const entry = audit(receipt, "cancelled", { by });
    if (steps && status === "queued")
      return { next: { ...receipt, run: { ...run, isCancelled: true }, writer }, effects: [entry] };
    const asked = { ...leaving(receipt), isCancelled: true, failure: undefined };
    return sent({ ...atNextTurn(receipt, asked, now), writer }, now, entry);
  },
  moved(receipt, { to: stage, by, writer }, now) {
    if (obstacleToMoving(receipt, now)) return {};
    const failure = stage === receipt.run.stage ? receipt.run.failure : undefined;
    const run = { ...leaving(receipt), stage, failure, wait: undefined, streak: 0 };
    const entry = audit(receipt, "moved", { by, reason: `from ${receipt.run.stage} to ${stage}` });
    return sent({ ...atNextTurn(receipt, run, now), writer, listed: stage }, now, entry);
  },
};
