import { isExactNumber, MAX_DEPTH, parseStrictJson } from "../json-parser.ts";
import { type Fields, pointerTo } from "../json-value.ts";
import { invalidInput } from "../problem.ts";
import { defOf, type Schema } from "../schema/definition.ts";
import { allAlternatives, isAny, schemasAt } from "../schema/survey.ts";
import { misfit } from "../schema/trial.ts";
import { revive } from "./revive.ts";

const NUMBER = /^-?\d+(\.\d+)?([eE][+-]?\d+)?$/;
const LISTS = ["array", "tuple", "set"];

/** The texts given for each field of a query string or a path. */
export type Texts = ReadonlyMap<string, readonly string[]>;

/** The JSON values that some fields' texts stand for, beside the `others` that are JSON already. Validation judges them. */
export function fromTexts(schema: Schema | undefined, texts: Texts, others: Fields = {}): Fields {
  const readAs = (branch: Schema | undefined): Fields =>
    Object.fromEntries(
      [...texts].map(([name, given]) => [name, readField(branch ? schemasAt(branch, name) : [], name, given)]),
    );
  const together = readAs(schema);
  if (!schema || texts.size === 0) return together;
  // The branches of a union may take one name as different types.
  const branches = allAlternatives(schema).flatMap((each) => defOf(each).options ?? []);
  const apart = branches.flatMap((branch) => unlessRefused(() => readAs(branch)));
  return bestFit([schema], [together, ...apart], (fields) => ({ ...others, ...fields }));
}

function has(schemas: readonly Schema[], ...kinds: readonly string[]): boolean {
  return schemas.some((schema) => isAny(schema, ...kinds));
}

function refuse(name: string, detail: string): never {
  throw invalidInput([{ pointer: pointerTo([name]), detail }]);
}

function readField(schemas: readonly Schema[], name: string, texts: readonly string[]): unknown {
  const [first = ""] = texts;
  if (!has(schemas, ...LISTS)) {
    if (texts.length === 1) return readText(schemas, name, first);
    return has(schemas, "unknown", "any") ? texts : refuse(name, "This field is given more than once.");
  }
  const elementsAt = (index: number): Schema[] => schemas.flatMap((schema) => schemasAt(schema, index));
  const list = texts.map((text, index) => readText(elementsAt(index), name, text));
  const asSent = has(schemas, "preprocess") ? [texts.length > 1 ? texts : first] : [];
  return bestFit(schemas, [...asSent, list, ...(texts.length > 1 ? [] : [readText(schemas, name, first)])]);
}

/** Text comes first, so it stays text wherever text is taken, and `preprocess` gets what was sent. */
function readText(schemas: readonly Schema[], name: string, text: string): unknown {
  const readings: unknown[] = [text];
  if (/^(true|false)$/.test(text) && has(schemas, "boolean")) readings.push(text === "true");
  if (NUMBER.test(text) && has(schemas, "number")) {
    if (isExactNumber(text)) readings.push(Number(text));
    else if (!has(schemas, "string", "bigint"))
      refuse(name, "This number is too large or too precise to hold exactly.");
  }
  if (text === "null" && has(schemas, "null")) readings.push(null);
  if (/^[[{]/.test(text) && has(schemas, "object", "record", "map", ...LISTS))
    readings.push(...unlessRefused(() => parseStrictJson(text, MAX_DEPTH - 2)));
  // These take any text, and would make true of "false".
  const takesAnyText = has(schemas, "catch", "overwrite", "unknown", "any") && !has(schemas, "string", "preprocess");
  return bestFit(schemas, takesAnyText ? readings.toReversed() : readings);
}

/** The reading that one of the schemas takes best, and the first of those that are taken equally well. */
function bestFit<T>(
  schemas: readonly Schema[],
  readings: readonly T[],
  whole: (reading: T) => unknown = (reading) => reading,
): T {
  if (readings.length === 1) return readings[0] as T;
  const misfits = readings.map((reading) =>
    Math.min(...schemas.map((schema) => misfit(schema, revive(schema, whole(reading))))),
  );
  return readings[misfits.indexOf(Math.min(...misfits))] as T;
}

function unlessRefused<T>(read: () => T): T[] {
  try {
    return [read()];
  } catch {
    return [];
  }
}
