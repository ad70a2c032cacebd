import { errorName } from "../log-line.ts";

const FRAME = /^\s+at /;
const MAX_ERRORS = 5;
const MAX_LINES = 60;
const MAX_MESSAGE_LINES = 5;
const MAX_LINE_LENGTH = 300;

/** The stack of an error, then those of its causes and of the errors that it gathers. A thrown value has none. */
export function stackOf(error: unknown): string | undefined {
  const errors = new Set(error instanceof Error ? [error] : []);
  for (const each of errors) {
    for (const inner of [each.cause, ...(each instanceof AggregateError ? each.errors : [])])
      if (inner instanceof Error && errors.size < MAX_ERRORS) errors.add(inner);
  }
  const stacks = [...errors].map((each) => {
    const frames = String(each.stack)
      .split("\n")
      .filter((line) => FRAME.test(line));
    return [`${errorName(each)}: ${each.message}`, ...frames].join("\n");
  });
  return stacks.join("\nCaused by ") || undefined;
}

/** Fit to store. It is cut only after its secrets are out, since part of one would not be known. */
export function briefStack(stack: string): string {
  let messageLines = 0;
  const kept = stack.split("\n").filter((line) => {
    messageLines = FRAME.test(line) ? 0 : messageLines + 1;
    return messageLines <= MAX_MESSAGE_LINES;
  });
  return kept
    .slice(0, MAX_LINES)
    .map((line) => line.slice(0, MAX_LINE_LENGTH).toWellFormed())
    .join("\n");
}
