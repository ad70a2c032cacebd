import type { RetrySettings } from "../../definitions/settings.ts";
import { QUICK_RETRIES, type Setback, withRetries } from "../../store/setback.ts";
import type { Stage } from "./execution.ts";

/** After a longer wait, the items that a conflict returned are likely stale, and a read costs less than a doomed commit. */
const FRESH_FOR_MS = 40;
/** How long an instance remembers that one of its commands was in a crowded race. */
const CROWDED_FOR_MS = 10_000;

/** Middy has no `next()`, so this wraps the attempt that the end of the chain then calls. */
export function retry(budget: Required<RetrySettings>): Stage {
  let crowdedUntil = 0;
  return {
    name: "retry",
    before({ event: execution }) {
      const { attempt, deadline, snapshot, via } = execution;
      if (via === "run") return;
      const onSetback = ({ kind }: Setback, waitMs: number): void => {
        if (execution.retries.push(kind) > QUICK_RETRIES) crowdedUntil = performance.now() + CROWDED_FOR_MS;
        if (kind === "busy" || waitMs > FRESH_FOR_MS) snapshot.forgetAll();
      };
      // The last attempt needs some time too.
      const withinMs = Math.min(budget.withinMs, deadline.leftMs * 0.9);
      const crowded = performance.now() < crowdedUntil;
      execution.attempt = () => withRetries({ attempts: budget.attempts, withinMs }, attempt, { onSetback, crowded });
    },
  };
}
