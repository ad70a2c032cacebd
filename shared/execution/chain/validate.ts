import { type Checked, checkJson } from "../../values/check.ts";
import { isPlainObject, pointerTo } from "../../values/json-value.ts";
import { invalidInput } from "../../values/problem.ts";
import { redact } from "../../values/sensitive.ts";
import type { Stage } from "./execution.ts";

/** Parses the input. Every transport brings it as JSON values, so every handler sees the same result. */
export function validate(): Stage {
  return {
    name: "validate",
    async before({ event: execution }) {
      const { schema, raw, event, deadline, secrets } = execution;
      const checked = schema ? await deadline.race(checkJson(schema, raw)) : checkEmpty(raw);
      if (checked.faults) throw invalidInput(checked.faults);
      // Trimming or a transform may have given a secret a second spelling.
      if (schema) redact(schema, checked.value, secrets);
      execution.input = event ? { ...event, data: checked.value } : checked.value;
    },
  };
}

function checkEmpty(raw: unknown): Checked {
  const paths = isPlainObject(raw) ? Object.keys(raw).map((key) => [key]) : [[]];
  if (paths.length === 0) return { value: {} };
  return { faults: paths.map((path) => ({ pointer: pointerTo(path), detail: "This takes no input." })) };
}
