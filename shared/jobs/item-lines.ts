import type { AttributeValue } from "@aws-sdk/client-dynamodb";
import type { Entity } from "../definitions/entity.ts";
import { ENCODED } from "../legacy/attribute-names.ts";
import { holdsDecoded } from "../legacy/codec-side.ts";
import type { Item } from "../store/attributes.ts";
import { fromAttribute, toAttribute } from "../store/attributes.ts";
import { decodeEntity, RESERVED, versionOf } from "../store/entities/decode.ts";
import type { Opened } from "../store/entities/layout.ts";
import { FORMAT } from "../store/format.ts";
import { revive } from "../values/codec/revive.ts";
import { parseLooseJson, parseStrictJson } from "../values/json-parser.ts";
import { type Fields, mapValues, own, pointerTo } from "../values/json-value.ts";
import { invalidInput } from "../values/problem.ts";
import { checkSync } from "../values/schema/check.ts";
import { present } from "../values/schema/definition.ts";
import { fieldNames } from "../values/schema/survey.ts";

// An item as one line of JSON. An exported line has `_format`, and holds the item as it is stored. Any other line is
// read as a request's body is.

/** A number with at most 38 significant digits. */
const FITS_DYNAMODB = /^-?[0.]*(\d\.?){1,38}0*$/;

/** Where an attribute holds sets and bytes, which JSON shows as lists and text. */
function typesIn(attribute: AttributeValue, path: readonly PropertyKey[] = []): [pointer: string, type: string][] {
  const type = (["SS", "NS", "BS", "B"] as const).find((each) => attribute[each]);
  if (type) return [[pointerTo(path), type]];
  return Object.entries(attribute.M ?? attribute.L ?? {}).flatMap(([key, member]) => typesIn(member, [...path, key]));
}

/** An attribute that was made from JSON, with its `types` and all its digits again. `exact` has its numbers as text. */
function asExported(
  attribute: AttributeValue,
  exact: unknown,
  types: Fields,
  path: readonly PropertyKey[] = [],
): AttributeValue {
  const { S, N, M, L } = attribute;
  const type = own(types, pointerTo(path));
  const inner = (member: AttributeValue, key: string | number): AttributeValue =>
    asExported(member, Object(exact)[key], types, [...path, key]);
  if (N !== undefined) return typeof exact === "string" && FITS_DYNAMODB.test(exact) ? { N: exact } : attribute;
  if (S !== undefined) return type === "B" ? { B: Buffer.from(S, "base64") } : attribute;
  if (M) return { M: mapValues(M, inner) };
  if (!L) return attribute;
  const members = L.map(inner);
  const texts = present(members.map((member) => (type === "NS" ? member.N : member.S)));
  // A list that was edited into something else stays a list.
  if (texts.length === 0 || new Set(texts).size < members.length) return { L: members };
  if (type === "BS") return { BS: texts.map((text) => Buffer.from(text, "base64")) };
  return type === "SS" ? { SS: texts } : type === "NS" ? { NS: texts } : { L: members };
}

/**
 * `hasCodecs` says whether it matters which side of a codec is stored. `withTypes` is for an existing table,
 * where no schema says what the other application's attributes are.
 */
export function lineOf({ tenant, item }: Opened, hasCodecs: boolean, withTypes = false): string {
  const fields = Object.entries(item).filter(([name]) => !RESERVED.test(name));
  // All the digits of a long number are written out.
  const number = (digits: string): unknown =>
    String(Number(digits)) === digits
      ? Number(digits)
      : { toJSON: () => (JSON as unknown as { rawJSON(text: string): unknown }).rawJSON(digits) };
  const types = withTypes ? typesIn({ M: Object.fromEntries(fields) }) : [];
  const line = {
    ...(fromAttribute({ M: Object.fromEntries(fields) }, { number }) as Fields),
    _tenant: tenant || undefined,
    _format: FORMAT,
    _version: item._version && versionOf(item),
    _codecs: hasCodecs && holdsDecoded(item) ? "decoded" : undefined,
    _types: types.length > 0 ? Object.fromEntries(types) : undefined,
  };
  return JSON.stringify(line, (_name, value) =>
    value instanceof Uint8Array ? Buffer.from(value).toString("base64") : value,
  );
}

/** What to put for a line, in `tenant`. */
export function valueInLine(entity: Entity, text: string, tenant: string): unknown {
  const loose = parseLooseJson(text, (digits) => (/^-?\d+$/.test(digits) ? BigInt(digits) : Number(digits)));
  const { _tenant, _format, _version, _codecs, ...fields } = loose as Fields;
  if (_format !== undefined) {
    const marks = { _format, _version, ...(_codecs !== "decoded" && { [ENCODED]: true }) };
    if (!entity.table) return decodeEntity(entity, toAttribute({ ...fields, ...marks }, entity.name).M as Item);
    const { _types, ...attributes } = fields;
    // The other application's attributes may name the tenant that the line came from.
    const isCopy = (_tenant ?? tenant) !== tenant;
    const kept = Object.entries(attributes).filter(([name]) => !isCopy || fieldNames(entity.schema).includes(name));
    const item = toAttribute({ ...Object.fromEntries(kept), ...marks }, entity.name);
    const exact = JSON.parse(text, (_name, value, context?: { source: string }) =>
      typeof value === "number" ? context?.source : value,
    );
    return decodeEntity(entity, asExported(item, exact, Object(_types)).M as Item);
  }
  const { _tenant: _, ...given } = parseStrictJson(text) as Fields;
  const checked = checkSync(entity.schema, revive(entity.schema, given));
  if (checked.faults) throw invalidInput(checked.faults);
  const dropped = Object.keys(given).filter((field) => !Object.hasOwn(checked.value as Fields, field));
  if (dropped.length > 0)
    throw invalidInput(
      dropped.map((field) => ({ pointer: pointerTo([field]), detail: "The entity has no such field." })),
    );
  return checked.value;
}
