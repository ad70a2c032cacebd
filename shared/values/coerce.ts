import { isExactNumber } from "./json-parser.ts";
import { isPlainObject, mapValues, pointerTo } from "./json-value.ts";
import { invalidInput } from "./problem.ts";
import type { Shape } from "./shape.ts";
import { parseTime } from "./time.ts";

/** JSON has no dates, so text becomes one wherever the schema takes a date and no text. */
export function reviveDates(shape: Shape | undefined, value: unknown): unknown {
  if (!shape?.contains("date")) return value;
  if (Array.isArray(value)) return value.map((element, index) => reviveDates(shape.element(index), element));
  if (isPlainObject(value)) return mapValues(value, (field, key) => reviveDates(shape.field(key), field));
  if (typeof value !== "string" || shape.types.has("string")) return value;
  const time = parseTime(value);
  return time === undefined ? value : new Date(time);
}

/** The JSON value that the texts given for one query-string or path field stand for. Validation judges the rest. */
export function coerceTexts(shape: Shape | undefined, name: string, texts: readonly string[]): unknown {
  const refuse = (detail: string): never => {
    throw invalidInput([{ pointer: pointerTo([name]), detail }]);
  };
  const coerce = (target: Shape | undefined, text: string): unknown => {
    if (!target || target.types.has("string")) return text;
    if (target.types.has("boolean") && (text === "true" || text === "false")) return text === "true";
    if (!target.types.has("number") || !/^-?\d+(\.\d+)?([eE][+-]?\d+)?$/.test(text)) return text;
    return isExactNumber(text) ? Number(text) : refuse("This number is too large or too precise to hold exactly.");
  };
  if (shape?.types.has("array")) return texts.map((text, index) => coerce(shape.element(index), text));
  if (texts.length > 1) refuse("This field is given more than once.");
  return coerce(shape, texts[0] ?? "");
}
