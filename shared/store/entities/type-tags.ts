import { toJsonValue, typeLetterOf } from "../../values/codec/json.ts";
import { restoreType } from "../../values/codec/typed-json.ts";
import { type Fields, isPlainObject } from "../../values/json-value.ts";

// A schema nearly always says whether stored text is a date, or a list is a Set. Where it cannot, as in a union of
// the two or under `z.unknown()`, the value is stored as an object with one property that names its type.

const TAG = "_onceward:";

const tagOf = (fields: object): string | undefined => {
  const [key, ...others] = Object.keys(fields);
  return others.length === 0 && key?.startsWith(TAG) ? key.slice(TAG.length) : undefined;
};

/** An object of the user's that would be taken for a tag. */
export function escapeTag(value: unknown): unknown {
  return isPlainObject(value) && tagOf(value) !== undefined ? { [`${TAG}o`]: Object.entries(value) } : value;
}

/** What to store for a value so that its type needs no schema. */
export function tagType(value: unknown): unknown {
  const isLong = Number.isInteger(value) && !Number.isSafeInteger(value);
  const letter = isLong ? "f" : typeLetterOf(value);
  if (!letter) return escapeTag(value);
  const isCollection = value instanceof Set || value instanceof Map;
  return {
    [TAG + letter]: isCollection ? [...value] : isLong ? String(value) : (toJsonValue(value, "an item") ?? null),
  };
}

export function untag(fields: Fields): unknown {
  const letter = tagOf(fields);
  if (letter === undefined) return fields;
  const node = fields[TAG + letter];
  if (letter === "o") return Object.fromEntries(node as [string, unknown][]);
  return letter === "f" ? Number(node) : restoreType(letter, node);
}
