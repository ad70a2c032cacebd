import type { ZodType } from "zod";
import { isPlainObject, mapValues } from "../encoding/json-value.ts";
import { Shape } from "./shape.ts";

const REDACTED = "[redacted]";

/** Marks a field as one that no audit entry, log, error or status response may show. */
export function sensitive<Schema extends ZodType>(schema: Schema): Schema {
  return schema.meta({ ...schema.meta(), sensitive: true });
}

export function hasSensitive(schema: ZodType): boolean {
  return Shape.of(schema).contains("sensitive");
}

/**
 * A copy of `value` that is safe to show; the texts taken out are added to `secrets`.
 * The value may be unvalidated, so whatever the schema does not recognise is hidden too: it may be a misplaced secret.
 */
export function redact(schema: ZodType, value: unknown, secrets: Set<string>): unknown {
  const hide = (hidden: unknown): string => {
    if (typeof hidden === "string" || typeof hidden === "number") secrets.add(String(hidden));
    else if (typeof hidden === "object" && hidden !== null) Object.values(hidden).forEach(hide);
    return REDACTED;
  };
  const visit = (shape: Shape | undefined, member: unknown): unknown => {
    if (member === undefined || member === null) return member;
    if (!shape || shape.sensitive) return hide(member);
    if (Array.isArray(member)) return member.map((element, index) => visit(shape.element(index), element));
    if (isPlainObject(member)) return mapValues(member, (field, key) => visit(shape.field(key), field));
    return shape.contains("sensitive") ? hide(member) : member;
  };
  return hasSensitive(schema) ? visit(Shape.of(schema), value) : value;
}

/** Takes secrets out of free text, such as the message of an error that a provider raised. */
export function scrub(text: string, secrets: ReadonlySet<string>): string {
  const longestFirst = [...secrets].filter((secret) => secret !== "").sort((a, b) => b.length - a.length);
  const spellings = longestFirst.flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1)]);
  // Splitting, rather than replacing in turn, keeps a short secret from matching inside the marker.
  const without = (part: string, from: number): string => {
    const next = spellings.findIndex((spelling, index) => index >= from && part.includes(spelling));
    const spelling = spellings[next];
    if (spelling === undefined) return part;
    return part
      .split(spelling)
      .map((piece) => without(piece, next + 1))
      .join(REDACTED);
  };
  return without(text, 0);
}
