import { toJsonValue } from "./codec/json.ts";
import { digest } from "./ids.ts";
import { canonicalJson } from "./json-value.ts";

/** An `ETag` for a value. It is the same for the value and for what JSON makes of it. */
export function etagOf(value: unknown): string {
  return `"${digest(canonicalJson(toJsonValue(value, "etagOf") ?? null))}"`;
}

/** Whether an `If-Match` header allows a change to `value`: it lists the value's `ETag`, or is `*`. A weak tag never does. */
export function matchesEtag(ifMatch: string, value: unknown): boolean {
  if (value === undefined) return false;
  return ifMatch.trim() === "*" || [...(ifMatch.match(/(W\/)?"[^"]*"/g) ?? [])].includes(etagOf(value));
}
