import type { RetrySettings } from "../definitions/settings.ts";
import { sleep } from "../encoding/time.ts";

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

const FIRST_CEILING_MS: Readonly<Record<SetbackKind, number>> = {
  conflict: 2,
  contention: 10,
  throttled: 25,
  unknown: 25,
  busy: 50,
};
const LAST_CEILING_MS = 512;

/** Runs `attempt` until it gets past its setbacks or the budget is spent. Waits are exponential, with full jitter. */
export async function withRetries<T>(
  budget: Required<RetrySettings>,
  attempt: () => Promise<T>,
  onSetback?: (setback: Setback, waitMs: number) => void,
): Promise<T> {
  const end = performance.now() + budget.withinMs;
  for (let made = 1; ; made++) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof Setback) || made >= budget.attempts) throw error;
      const waitMs = Math.random() * Math.min(LAST_CEILING_MS, FIRST_CEILING_MS[error.kind] * 2 ** (made - 1));
      if (performance.now() + waitMs >= end) throw error;
      onSetback?.(error, waitMs);
      if (waitMs >= 2) await sleep(waitMs);
    }
  }
}
