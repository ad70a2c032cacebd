import { type Checked, check } from "../schema/check.ts";
import type { Schema } from "../schema/definition.ts";
import { type TypeLetter, toJsonValue } from "./json.ts";
import { markWriter, replaceMarked } from "./marks.ts";
import { revive } from "./revive.ts";

/**
 * JSON for a value that stays within the service: a sent command, an event, a step's result. Its types go beside it,
 * so it comes back exactly, even where the schema would take a date and text alike.
 */
export interface TypedJson {
  readonly json: unknown;
  readonly types?: string | undefined;
}

export function toTypedJson(value: unknown, subject: string, isLossy = false): TypedJson {
  const writer = markWriter();
  return { json: toJsonValue(value, subject, writer.next, isLossy), types: writer.marks() };
}

export function restoreType(letter: string, node: unknown): unknown {
  switch (letter as TypeLetter) {
    case "d":
      return new Date(node as string);
    case "n":
      return BigInt(node as string);
    case "b":
      return new Uint8Array(Buffer.from(node as string, "base64"));
    case "B":
      return Buffer.from(node as string, "base64");
    case "s":
      return new Set(node as unknown[]);
    case "m":
      return new Map(node as [unknown, unknown][]);
    default:
      return undefined;
  }
}

/**
 * Parses what the service's own code passed. A date that it gave where the schema takes text still counts as text.
 * `narrow` may leave out what the schema is not to judge.
 */
export async function checkTyped(
  schema: Schema,
  { json, types }: TypedJson,
  narrow: (value: unknown) => unknown = (value) => value,
): Promise<Checked> {
  const checked = await check(schema, narrow(revive(schema, replaceMarked(json, types, restoreType), "service")));
  if (!checked.faults || !types) return checked;
  const plain = await check(schema, narrow(revive(schema, json)));
  return plain.faults ? checked : plain;
}
