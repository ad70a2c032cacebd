import type { Entity } from "../definitions/entity.ts";
import type { Item } from "../store/attributes.ts";
import { fromAttribute, toAttribute } from "../store/attributes.ts";
import { ENCODED, holdsDecoded } from "../store/entities/codec-side.ts";
import { decodeEntity, RESERVED, versionOf } from "../store/entities/decode.ts";
import type { Opened } from "../store/entities/layout.ts";
import { FORMAT } from "../store/format.ts";
import { revive } from "../values/codec/revive.ts";
import { isExactNumber, parseLooseJson, parseStrictJson } from "../values/json-parser.ts";
import { type Fields, pointerTo } from "../values/json-value.ts";
import { invalidInput } from "../values/problem.ts";
import { checkSync } from "../values/schema/check.ts";

// An item as one line of JSON. An exported line has `_format`, and holds the item as it is stored. Any other line is
// read as a request's body is.

/** `hasCodecs` says whether it matters that release 1 stored a codec's other side. */
export function lineOf({ tenant, item }: Opened, hasCodecs: boolean): string {
  const fields = Object.entries(item).filter(([name]) => !RESERVED.test(name));
  // All the digits of a long number are written out.
  const number = (digits: string): unknown =>
    isExactNumber(digits)
      ? Number(digits)
      : { toJSON: () => (JSON as unknown as { rawJSON(text: string): unknown }).rawJSON(digits) };
  const line = {
    ...(fromAttribute({ M: Object.fromEntries(fields) }, { number }) as Fields),
    _tenant: tenant || undefined,
    _format: FORMAT,
    _version: item._version && versionOf(item),
    _codecs: hasCodecs && holdsDecoded(item) ? "decoded" : undefined,
  };
  return JSON.stringify(line, (_name, value) =>
    value instanceof Uint8Array ? Buffer.from(value).toString("base64") : value,
  );
}

/** What to put for a line. */
export function valueInLine(entity: Entity, text: string): unknown {
  const loose = parseLooseJson(text, (digits) => (/^-?\d+$/.test(digits) ? BigInt(digits) : Number(digits)));
  const { _tenant, _format, _version, _codecs, ...fields } = loose as Fields;
  if (_format !== undefined) {
    const marks = { _format, _version, ...(_codecs !== "decoded" && { [ENCODED]: true }) };
    return decodeEntity(entity, toAttribute({ ...fields, ...marks }, entity.name).M as Item);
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
