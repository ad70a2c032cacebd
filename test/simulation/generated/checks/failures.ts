import { failuresIn, GUARD_IS_DOWN, wasLetIn } from "../admission.ts";

/** A run is taken for a loop after this many stages with no wait. */
const MOST_STAGES = 1000;
/** No stage can mend these. */
const isBeyondStages = ({ problem, run }) => problem.code === "cannot-go-on" || run?.streak >= MOST_STAGES - 1;

/** A failure sets off what its definition says: the stage in `onFailure`, or else the command in `onFailed`. */
export function failures({ ledger, report }) {
  return {
    onCommit({ writes, invocation }) {
      for (const { work } of writes) work.hasLeftTrace ||= work.ranIn?.includes(invocation);
      for (const { work, row, follower } of failuresIn(writes)) {
        const { id, definition, isSignal } = work;
        const { run, problem } = row;
        const isLetIn = wasLetIn(ledger, work);
        const facts = {
          definition,
          code: problem.code,
          isLetIn,
          isInnerDenied: problem.status === 403 && work.hasRun,
          by: invocation.name,
        };
        const about = `${id} failed as ${problem.code} (${row.lastError})`;
        if (follower) work.traits.add("followed");
        // Until a guard has spoken, or where a crash has hidden what it said, either is right.
        const isRefused = isLetIn === false && problem.status < 500;
        const isExempt = isSignal || run?.closing || problem.code === "loop-detected" || isRefused;
        if (follower && isExempt) report("onFailed is sent when it should be", `${about}, and was followed`, facts);
        // Work that names another tenant is followed only once its checks are known to have passed it, which a crash can hide.
        const mayBeUnchecked = definition.across === "from" && !work.input.hasPower && !work.hasLeftTrace && !run;
        // Another copy of its message may have been let in, just as this one failed at the guard.
        const failedAtGuard = row.lastError?.includes(GUARD_IS_DOWN) && !work.hasLeftTrace;
        if (!isLetIn || isExempt || mayBeUnchecked || failedAtGuard) continue;
        if (definition.onFailed && !follower)
          report("onFailed is sent when it should be", `${about}, and was not followed`, facts);
        const stage = run && (Number(run.stage.slice(1)) || 0);
        const staysPut = isBeyondStages(row) || problem.code === "blocked-by-call";
        if (definition.onFailure?.some(([from]) => from === stage) && !staysPut)
          report("a run goes to its onFailure stage", `${about}, at ${run.stage}`, facts);
      }
    },
  };
}
