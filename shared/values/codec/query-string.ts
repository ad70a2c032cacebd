import { toJsonValue } from "./json.ts";

/** A field whose name ends in this holds JSON. It is how a query says `[]`, null or an object. */
export const JSON_SUFFIX = ":json";

/** A query's input as a query string. A list repeats its field, and what text cannot say goes as JSON. */
export function toQueryString(input: unknown): string {
  const isText = (value: unknown): boolean => typeof value !== "object";
  const pairs = Object.entries(toJsonValue(input ?? {}, "the query's input") as object).flatMap(([field, value]) => {
    const members: unknown[] = Array.isArray(value) ? value : [value];
    const isPlain = members.length > 0 && members.every(isText) && !field.endsWith(JSON_SUFFIX);
    const [name, texts] = isPlain ? [field, members.map(String)] : [field + JSON_SUFFIX, [JSON.stringify(value)]];
    return texts.map((text) => `${encodeURIComponent(name)}=${encodeURIComponent(text)}`);
  });
  return pairs.join("&");
}
