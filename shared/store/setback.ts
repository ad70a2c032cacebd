import type { RetrySettings } from "../definitions/settings.ts";
import { sleep } from "../values/time.ts";

/**
 * Why an attempt is worth making again.
 * - `conflict`: something it read has changed, and the fresh item is already in hand.
 * - `contention`: another transaction held one of its items.
 * - `throttled`: DynamoDB refused the call or did not answer a read.
 * - `unknown`: a write got no clear answer. It may have landed, or may yet.
 * - `busy`: a duplicate is in the middle of an outside call.
 */
export type SetbackKind = "conflict" | "contention" | "throttled" | "unknown" | "busy";

export class Setback extends Error {
  readonly kind: SetbackKind;

  constructor(kind: SetbackKind, cause?: unknown) {
    super(cause instanceof Error ? `${kind} (${cause.name})` : kind, { cause });
    this.kind = kind;
  }
}

const LEAST_ATTEMPTS = 3;
export const QUICK_RETRIES = 3;

/**
 * The longest wait after `made` attempts, when `spent` of the budget's time has gone. An outage gets exponential backoff.
 * In a race for one item that would starve whoever has lost most often. So a few quick tries settle a small race; after
 * that newcomers stand well back, to thin out the crowd, and those who have waited longest try in short bursts.
 * Where the item is known to be `crowded`, newcomers stand back sooner.
 */
function ceilingMs(kind: SetbackKind, made: number, spent: number, crowded: boolean): number {
  if (kind !== "conflict" && kind !== "contention") return Math.min(512, 25 * 2 ** (made - 1));
  // The other transaction needs a moment to finish. After a conflict it already has.
  const quick = kind === "contention" ? 12 : 4;
  if (made <= (crowded ? 1 : QUICK_RETRIES)) return quick * made;
  if (spent < 0.3) return made === QUICK_RETRIES + 1 && !crowded ? 600 : 2500;
  return made % 3 === 0 ? 1000 : quick;
}

/** Runs `attempt` until it gets past its setbacks or the budget is spent. Waits have full jitter. */
export async function withRetries<T>(
  budget: Required<RetrySettings>,
  attempt: () => Promise<T>,
  { onSetback, crowded = false }: { onSetback?: (setback: Setback, waitMs: number) => void; crowded?: boolean } = {},
): Promise<T> {
  const start = performance.now();
  for (let made = 1; ; made++) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof Setback) || made >= budget.attempts) throw error;
      const spentMs = performance.now() - start;
      // A slow handler can use up the time in one attempt, and still deserves another.
      if (spentMs >= budget.withinMs && made >= LEAST_ATTEMPTS) throw error;
      const ceiling = ceilingMs(error.kind, made, spentMs / budget.withinMs, crowded);
      const waitMs = Math.random() * Math.min(ceiling, budget.withinMs - spentMs);
      onSetback?.(error, waitMs);
      if (waitMs >= 2) await sleep(waitMs);
    }
  }
}
