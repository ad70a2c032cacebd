import { NonRetryableError } from "../values/errors/non-retryable-error.ts";
import { type Problem, problem } from "../values/problem.ts";
import type { Work } from "./receipt.ts";

export const ATTEMPTS_EXHAUSTED: Problem = problem(
  500,
  "attempts-exhausted",
  "It failed on every attempt. An operator can replay it.",
);

/** Recorded before a redelivery runs, and replaced if the function lives to say what went wrong. */
export const CRASHED = "The function crashed or timed out.";

export const UNSETTLED: Problem = problem(
  500,
  "unsettled-call",
  "An outside call was begun, and nothing came of it here. Check it with the provider, and then settle it.",
);

/** To go on might make an outside call again under another token. */
export class BlockedByCall extends NonRetryableError {}

export const BLOCKED_BY_CALL: Problem = problem(
  500,
  "blocked-by-call",
  "It has begun an outside call that an operator must settle first.",
);

/** No stage can run with what the run has stored. */
export class CannotGoOn extends NonRetryableError {}

export const CANNOT_GO_ON: Problem = problem(500, "cannot-go-on", "This code cannot read what the run has stored.");

const LOOP = "loop-detected";

/** Stages in a row with no wait, after which a run is taken for a loop. */
export const MAX_STREAK = 1000;
export const STAGE_LOOP: Problem = problem(
  508,
  LOOP,
  `Stopped after ${MAX_STREAK} stages with no wait. A replay goes on from here.`,
);

/** Work that was stopped as a loop sets off nothing more, which might go round again. */
export function isLoop({ code }: Problem): boolean {
  return code === LOOP;
}

const PAGING =
  " If it is paging through a list, go on with onceward replay, and send each page with { nextPage: true } and an input of its own.";

/** The problem with work that has come too many hops, naming the loop it went round. */
export function loopProblem(name: string, { path = [], kind }: Work, maxHops: number): Problem | undefined {
  if (path.length < maxHops) return undefined;
  const names = [...path, name];
  const end = names.findLastIndex((hop, position) => names.indexOf(hop) < position);
  const loop = end === -1 ? names : names.slice(names.lastIndexOf(names[end] ?? name, end - 1), end + 1);
  const advice = kind === "command" ? PAGING : "";
  return problem(508, LOOP, `Stopped after ${maxHops} hops: ${loop.join(" -> ")}.${advice}`);
}

export const DEAD_LETTERED =
  "SQS gave up on it: the function crashed, timed out, was throttled or could not reach DynamoDB.";
export const NO_QUEUE: Problem = problem(500, "no-queue", "The command or subscriber is no longer deployed.");
export const NOT_SENT: Problem = problem(
  500,
  "not-sent",
  "It could not be put on its queue or the topic. An operator can replay it.",
);
