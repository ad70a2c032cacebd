import type { Problem } from "../values/problem.ts";

/** Anything but a success or a declared rejection: bad input, a refused caller, an outage, a timeout. */
export class OncewardError extends Error {
  override readonly name: string = "OncewardError";
  /** From the service, or made here. Its `status` is 0 if no answer came. */
  readonly problem: Problem;
  /** Send the command again with this key, and it still takes effect at most once. */
  readonly key: string | undefined;
  readonly commandId: string | undefined;
  readonly correlationId: string | undefined;

  constructor(problem: Problem, about: Partial<Pick<OncewardError, "key" | "commandId" | "correlationId" | "cause">>) {
    const faults = problem.errors?.map(({ pointer, detail }) => ` ${pointer}: ${detail}`).join("") ?? "";
    super(`${problem.code}: ${problem.detail ?? problem.title}${faults}`, { cause: about.cause });
    this.problem = problem;
    this.key = about.key;
    this.commandId = about.commandId;
    this.correlationId = about.correlationId;
  }
}
