import { defOf, type Schema } from "../schema/definition.ts";
import { holdsAny } from "../schema/survey.ts";
import { walkValue } from "./walk.ts";

/** A value that has still to be parsed, without the properties that its schema does not know. */
export function prune(schema: Schema, value: unknown): unknown {
  return walkValue(
    {
      skips: (each) => !holdsAny(each, "object"),
      pipe: (piped, given, walk) => walk(defOf(piped).in, given),
      judges: "given",
      dropsUnknown: true,
    },
    schema,
    value,
  );
}
