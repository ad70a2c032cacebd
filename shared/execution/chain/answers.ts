import type { Problem } from "../../values/problem.ts";
import { collectSecrets, redactInput } from "../../values/secrets/redact.ts";
import { Secrets } from "../../values/secrets/secrets.ts";
import type { Execution } from "./command-state.ts";

// Redaction is for those who watch. If it also applied to answers, a caller could find a stored secret by sending guesses
// and seeing which come back hidden. So an answer depends on nothing secret but the caller's own request.

const ownSecrets = new WeakMap<Execution, Secrets>();

/** Text for the caller. It lacks only what they sent in a sensitive field, and in no open one. */
export function forCaller(execution: Execution, text: string): string {
  const request = execution.outermost ?? execution;
  const { schema, json } = request.payload;
  if (!schema || request.draft.origin === "handler") return text;
  let secrets = ownSecrets.get(request);
  if (!secrets) {
    secrets = new Secrets();
    redactInput(schema, json, secrets, true);
    collectSecrets(schema, request.input, secrets);
    ownSecrets.set(request, secrets);
  }
  return secrets.scrubUnlessOpen(text);
}

/** Whether anyone is answered. What a handler or a trigger has sent is seen only by those who watch. */
export function hasAnswer({ via, draft }: Execution): boolean {
  return via === "run" || draft.origin !== "handler";
}

/** A rejection as its receipt keeps it. */
export function asStored(execution: Execution, problem: Problem): { problem: Problem; redactedDetail?: string } {
  const detail = problem.detail && execution.secrets.scrub(problem.detail);
  if (detail === undefined || detail === problem.detail) return { problem };
  return execution.draft.origin === "http" ? { problem, redactedDetail: detail } : { problem: { ...problem, detail } };
}

/** A result as its receipt keeps it. Only a sequence's is looked into, since it holds its steps' rejections. */
export function resultAsStored(
  { operation, secrets, draft }: Execution,
  result: string | undefined,
): { result: string | undefined; redactedResult?: string } {
  if (!operation.sequence || result === undefined) return { result };
  const { steps } = JSON.parse(result) as { steps?: { problem?: { detail?: string } }[] };
  const hidden = steps?.map((step) =>
    step.problem?.detail ? { ...step, problem: { ...step.problem, detail: secrets.scrub(step.problem.detail) } } : step,
  );
  if (JSON.stringify(hidden) === JSON.stringify(steps)) return { result };
  const redactedResult = JSON.stringify({ steps: hidden });
  return draft.origin === "http" ? { result, redactedResult } : { result: redactedResult };
}
