import { brief, summarize } from "../../values/problem.ts";
import { MINUTE, SECOND } from "../../values/time.ts";
import { ATTEMPTS_EXHAUSTED, CRASHED, DEAD_LETTERED, loopProblem } from "../failures.ts";
import { hasBegun, isChecked, isClaimedByAnother, nameOf, type Receipt } from "../receipt.ts";
import type { Moves, StartedTry, Transition, Try } from "../receipt-events.ts";
import { backoffSeconds, isLeftToSweeper, MAX_QUEUE_DELAY, nextLook, placeInLine, startsAt } from "../timing.ts";
import { dueLater, ended, failed, type Queued, sent } from "./states.ts";

// What becomes of work as it is tried.

/** For work that a handler is given, synchronous or queued. */
export const HANDLING: Moves<Receipt<"running" | "queued">> = {
  "let-in"(receipt, { tenant, callerTenant }) {
    if (!isChecked(receipt)) return {};
    return { next: { ...receipt, tenant, callerTenant, sentFrom: undefined, isLetIn: true } };
  },
  stepped(receipt, { steps, scope, claim = receipt.claim, messages = [] }) {
    const calls = { scope, steps: { ...receipt.steps, ...steps } };
    return { next: { ...receipt, ...calls, claim, messages: joined(receipt, messages) } as Receipt, mustFit: true };
  },
  released: (receipt, { owner }) => (receipt.claim?.owner === owner ? { next: { ...receipt, claim: undefined } } : {}),
  finished(receipt, { ending, writer, messages, handsOver }) {
    const end = ended({ ...receipt, writer, messages: joined(receipt, messages) }, ending);
    return handsOver && !receipt.parent ? { next: end.next } : end;
  },
};

export const ATTEMPTS: Moves<Queued> = {
  received(receipt, attempt, now) {
    const { policy, owner, until, isRepeat, message, jitter } = attempt;
    const { deliveries = 0, claim, held } = receipt;
    if (claim?.owner === owner) return { run: { attempt: deliveries, counted: true } };
    if (isClaimedByAnother(receipt, now)) return {};
    if (deliveries >= policy.attempts) return failed(receipt, ATTEMPTS_EXHAUSTED, receipt.lastError ?? CRASHED, now);
    if (startsAt(receipt) > now) return tooEarly(receipt, attempt, now);
    const loop = loopProblem(nameOf(receipt), receipt, policy.maxHops);
    if (loop) return failed(receipt, loop, summarize(loop), now);
    // Nearly every first attempt succeeds, so it costs no write until it ends.
    if (!isRepeat && receipt.deliveries === undefined && !claim) return { run: { attempt: 1, counted: false } };

    // A crash leaves no record, so this one is written as if it had crashed, and put right if it lives.
    const count = deliveries + 1;
    const backoff = count < policy.attempts ? backoffSeconds(policy.backoffSeconds, count, jitter) * SECOND : 0;
    const retryAt = until + Math.min(backoff, MAX_QUEUE_DELAY);
    const counted = {
      deliveries: count,
      lastError: CRASHED,
      retryAt,
      retryMessage: message,
      watchAt: retryAt + MINUTE,
    };
    return {
      next: { ...idle(receipt), ...counted, held, claim: { owner, until } },
      run: { attempt: count, counted: true },
    };
  },

  // A route has let in what it queued, and only a refusal takes back what a check has granted.
  "turned-away"(receipt, { isRefusal }) {
    const staysIn = hasBegun(receipt) || (!isRefusal && (receipt.isLetIn ?? receipt.origin === "http"));
    return isChecked(receipt) && !staysIn ? { next: { ...receipt, isLetIn: false } } : {};
  },

  errored(receipt, { reason, stack: lastStack, ...attempt }, now) {
    if (!isCurrent(receipt, attempt, now)) return tooEarly(receipt, attempt, now);
    const { policy, attempt: deliveries, message, jitter } = attempt;
    if (deliveries >= policy.attempts)
      return failed({ ...receipt, deliveries, lastError: undefined, lastStack }, ATTEMPTS_EXHAUSTED, reason, now);
    const retryInSeconds = backoffSeconds(policy.backoffSeconds, deliveries, jitter);
    const retryAt = now + retryInSeconds * SECOND;
    const next = { ...idle(receipt), deliveries, lastError: brief(reason), lastStack, retryAt };
    // So long a wait is a schedule: it has no message, and is not late.
    if (retryAt - now > MAX_QUEUE_DELAY)
      return { next: { ...dueLater(next, retryAt), watchAt: nextLook(retryAt, now) } };
    return comingBack({ ...next, retryMessage: message, watchAt: retryAt + MINUTE }, attempt, retryInSeconds);
  },

  postponed(receipt, { seconds, reason, ...attempt }, now) {
    if (!isCurrent(receipt, attempt, now)) return tooEarly(receipt, attempt, now);
    // The sweeper brings it back, so a long pause uses up neither attempts nor SQS's receives.
    const retryAt = now + seconds * SECOND;
    return { next: { ...unspent(receipt, attempt), lastError: reason, retryAt, backAt: retryAt, watchAt: retryAt } };
  },

  held(receipt, { hold: { until, cameAt, backAt = receipt.backAt, ...held }, ...attempt }, now) {
    if (!isCurrent(receipt, attempt, now)) return tooEarly(receipt, attempt, now);
    const lastError = receipt.lastError === CRASHED ? undefined : receipt.lastError;
    // If a run kept its age through its waits, those that poll would be first in line for ever.
    const wokeAt = receipt.run && !receipt.run.streak ? receipt.dueAt : undefined;
    const next = {
      ...unspent(receipt, attempt),
      lastError,
      backAt,
      cameAt: cameAt ?? receipt.cameAt ?? wokeAt,
    } as Queued;
    const isAsItWas =
      held.line && held.line === receipt.held?.line && held.by === receipt.held.by && backAt === receipt.backAt;
    if (isAsItWas && !receipt.claim && held.calls?.join() === receipt.held?.calls?.join()) return {};
    if (until === undefined) return { next: { ...next, held, watchAt: placeInLine(next) } };
    const hasMessage = held.hasMessage ?? until - now <= MAX_QUEUE_DELAY;
    // A change to the watch index costs two write units. That is more than a look or two that come too soon.
    const keepsWatch = receipt.watchAt > now && until - receipt.watchAt < MINUTE && hasMessage;
    const look = hasMessage ? nextLook(until, now) : Math.min(until, nextLook(until, now));
    const watchAt = keepsWatch ? receipt.watchAt : look;
    const waiting = { ...dueLater(next, until), held: { ...held, hasMessage }, watchAt };
    return hasMessage ? sent(waiting, now) : { next: waiting };
  },

  interrupted(receipt, attempt, now) {
    if (isClaimedByAnother(receipt, now, attempt.owner)) return {};
    const next: Queued =
      receipt.claim?.owner === attempt.owner
        ? { ...idle(receipt), deliveries: attempt.attempt - 1, lastError: undefined, watchAt: nextLook(now, now) }
        : { ...receipt, deliveries: receipt.deliveries ?? 0 };
    return comingBack(next, attempt, 1);
  },

  refused: (receipt, { problem, reason, audited, stack = receipt.lastStack }, now) =>
    failed({ ...receipt, lastStack: stack }, problem, reason, now, audited),

  // The message may have been a spare copy. If the work is in hand or not yet due, the sweeper sees to it.
  "dead-lettered": (receipt, _, now) =>
    isClaimedByAnother(receipt, now) || startsAt(receipt) > now
      ? {}
      : failed(receipt, ATTEMPTS_EXHAUSTED, DEAD_LETTERED, now),
};

/** With no one at work on it. */
function idle(receipt: Queued): Queued {
  return {
    ...receipt,
    held: undefined,
    isParked: undefined,
    claim: undefined,
    retryAt: undefined,
    retryMessage: undefined,
    resent: undefined,
    unsentSince: undefined,
  };
}

/** With this attempt given back. */
function unspent(receipt: Queued, { attempt }: StartedTry): Queued {
  return { ...idle(receipt), deliveries: attempt - 1 || undefined };
}

/** The message in hand brings it back, or if there is none, a new one. */
function comingBack(next: Queued, { message }: Try, retryInSeconds: number): Transition {
  return message === undefined ? { next, effects: ["relay"] } : { next, verdict: { retryInSeconds } };
}

/** The verdict on a message that has come for work which cannot start yet. One message is kept to bring it back. */
function tooEarly(receipt: Queued, { message, owner }: Try, now: number): Transition {
  const early = startsAt(receipt) - now;
  const isSpare = receipt.retryMessage !== undefined && receipt.retryMessage !== message;
  if (isLeftToSweeper(receipt) || isSpare || isClaimedByAnother(receipt, now, owner) || early > MAX_QUEUE_DELAY)
    return {};
  return { verdict: { retryInSeconds: Math.max(1, Math.ceil(early / SECOND)) } };
}

/** Whether the end of this try is still to be recorded: no other has taken over, or recorded the same attempt. */
function isCurrent(receipt: Queued, { owner, counted }: StartedTry, now: number): boolean {
  if (receipt.claim?.owner === owner) return true;
  return !counted && !receipt.deliveries && !isClaimedByAnother(receipt, now);
}

function joined({ messages }: Receipt, more: readonly string[]): readonly string[] | undefined {
  return more.length > 0 ? [...(messages ?? []), ...more] : messages;
}
