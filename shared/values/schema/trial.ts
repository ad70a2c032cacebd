import type { core } from "zod";
import type { Schema } from "./definition.ts";
import { holdsAny } from "./survey.ts";

/**
 * Parses at once, and gives what zod has made of the value even if it has faults. An async refinement is started and
 * not waited for, so it counts as passed.
 */
export function trial(schema: Schema, value: unknown): core.ParsePayload {
  const payload = { value, issues: [] };
  try {
    // With `async` unset, zod runs transforms at once and does not refuse a promise from a check.
    const result = schema._zod.run(payload, holdsAny(schema, "async") ? { async: true } : {});
    if (!(result instanceof Promise)) return result;
    result.catch(() => undefined);
    return payload;
  } catch {
    return { value, issues: [{ code: "custom", input: value }] };
  }
}

/** A misfit this large means that some part of the value is of another type altogether. */
export const WRONG_TYPE = 100;

/** Zero if the schema takes the value, and otherwise larger the further the value is from what it describes. */
export function misfit(schema: Schema, value: unknown): number {
  const weigh = ({ code, path = [] }: core.$ZodRawIssue): number => {
    if (code === "unrecognized_keys") return 0.01;
    return ["invalid_type", "invalid_value", "invalid_union"].includes(code)
      ? path.length === 0
        ? 1e6
        : WRONG_TYPE
      : 1;
  };
  return trial(schema, value).issues.reduce((sum, issue) => sum + weigh(issue), 0);
}

/** Whether a value is of a schema's type, whichever of its rules it breaks. */
export function hasTypeOf(schema: Schema, value: unknown): boolean {
  const isOfRule = (issue: {
    readonly code?: string;
    readonly expected?: unknown;
    readonly errors?: unknown;
  }): boolean => {
    if (issue.code === "invalid_union")
      return (issue.errors as (typeof issue)[][]).some((each) => each.every(isOfRule));
    // zod calls a fraction the wrong type for an integer. A custom schema cannot say which of the two it means.
    if (issue.code === "invalid_type") return issue.expected === "int";
    return issue.code !== "invalid_value" && !(issue.code === "custom" && holdsAny(schema, "custom"));
  };
  return trial(schema, value).issues.every(isOfRule);
}
