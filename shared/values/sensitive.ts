import type { ZodType } from "zod";
import { isPlainObject, mapValues } from "./json-value.ts";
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
    if (!shape) return REDACTED;
    if (shape.sensitive) return hide(member);
    if (Array.isArray(member)) return member.map((element, index) => visit(shape.element(index), element));
    if (isPlainObject(member)) return mapValues(member, (field, key) => visit(shape.field(key), field));
    return shape.contains("sensitive") ? hide(member) : member;
  };
  return hasSensitive(schema) ? visit(Shape.of(schema), value) : value;
}

/**
 * Makes a function that takes secrets out of free text, such as the message of an error that a provider raised.
 * One or two characters occur in any text, so a secret that short is not looked for.
 */
export function scrubber(secrets: ReadonlySet<string>): (text: string) => string {
  const spellings = [...secrets]
    .filter((secret) => secret.length > 2)
    .flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1)]);
  spellings.sort((a, b) => b.length - a.length);
  const done = new Map<string, string>();
  return (text) => {
    if (!done.has(text)) {
      // Splitting, rather than replacing in turn, keeps a short secret from matching inside the marker.
      const split = (pieces: string[], spelling: string): string[] => pieces.flatMap((piece) => piece.split(spelling));
      done.set(
        text,
        spellings
          .filter((spelling) => text.includes(spelling))
          .reduce(split, [text])
          .join(REDACTED),
      );
    }
    return done.get(text) as string;
  };
}
