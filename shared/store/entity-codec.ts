import type { AttributeValue } from "@aws-sdk/client-dynamodb";
import type { Entity } from "../definitions/entity.ts";
import { upgraded } from "../definitions/versions.ts";
import { checkSync, required } from "../values/check.ts";
import { reviveDates } from "../values/coerce.ts";
import { isPlainObject, mapValues, own } from "../values/json-value.ts";
import { Shape } from "../values/shape.ts";
import { fromItem, type Item, toAttribute, toItem } from "./attributes.ts";
import { checkFormat, FORMAT } from "./format.ts";
import { indexAttributes, partitionKey, sortKey } from "./keys.ts";

/**
 * Attributes that the schema does not know ride on each object under this key, exactly as stored. Spreading an object
 * copies them, while zod and JSON pass over them. That is how they survive in arrays, whose elements may move.
 */
const UNKNOWN = Symbol("unknown attributes");
const OURS = /^_(pk|rev|format|version|tenant|\w+_[ps]k)$/;

type Fields = Record<string, unknown> & { [UNKNOWN]?: Item };

/** A stored item as a handler sees it: upgraded, with its dates and defaults. */
export function decodeEntity(entity: Entity, item: Item): Fields {
  checkFormat(`${entity.name}: an item`, item._format && Number(item._format.N));
  const attributes = Object.fromEntries(Object.entries(item).filter(([name]) => !OURS.test(name)));
  const value = upgraded(entity, fromItem(attributes), Number(item._version?.N ?? 1));
  return reveal(Shape.of(entity.schema), value, { M: attributes }) as Fields;
}

function reveal(shape: Shape | undefined, value: unknown, stored: AttributeValue | undefined): unknown {
  if (!shape) return value;
  if (Array.isArray(value))
    return value.map((element, index) => reveal(shape.element(index), element, stored?.L?.[index]));
  if (!isPlainObject(value)) return reviveDates(shape, value);
  const known: [string, unknown][] = [];
  const unknown: [string, AttributeValue][] = [];
  for (const [key, member] of Object.entries(value)) {
    const [field, attribute] = [shape.field(key), own(stored?.M, key)];
    if (field) known.push([key, reveal(field, member, attribute)]);
    else if (member !== undefined) unknown.push([key, attribute ?? toAttribute(member)]);
  }
  for (const key of shape.keys) {
    const fallback = own(value, key) === undefined ? shape.field(key)?.defaultValue() : undefined;
    if (fallback !== undefined) known.push([key, fallback]);
  }
  const fields: Fields = Object.fromEntries(known);
  if (unknown.length > 0) fields[UNKNOWN] = Object.fromEntries(unknown);
  return fields;
}

/** Checks an item now, and encodes it later, once the item that it replaces is known. */
export function prepareEntity(
  entity: Entity,
  tenant: string,
  given: unknown,
): { key: string; encode: (previous?: Item) => Item } {
  const value = required(checkSync(entity.schema, given), `${entity.name}: the item`) as Fields;
  const encode = (previous?: Item): Item => {
    const item = conceal(value, given, previous && decodeEntity(entity, previous)).M as Item;
    if (Object.keys(item).some((name) => OURS.test(name)))
      throw new TypeError(`${entity.name}: the item uses a reserved name`);
    const ours: Record<string, unknown> = { _format: FORMAT, _version: entity.version, _tenant: tenant || undefined };
    for (const [name, index] of Object.entries(entity.indexes)) {
      const [sort, ...partition] = [index.sort, ...index.partition].map((field) => value[field]);
      if ([sort, ...partition].some((part) => part === undefined || part === null)) continue;
      ours[indexAttributes(name).partition] = partitionKey(tenant, partition);
      ours[indexAttributes(name).sort] = sortKey(sort as string | number | Date);
    }
    // Keys of indexes that newer code added stay as they are.
    const foreign = Object.entries(previous ?? {}).filter(([name]) => {
      const index = /^_(\w+)_[ps]k$/.exec(name)?.[1];
      return index !== undefined && !own(entity.indexes, index);
    });
    return { ...item, ...Object.fromEntries(foreign), ...toItem(ours) };
  };
  return {
    key: partitionKey(
      tenant,
      entity.keyFields.map((field) => value[field]),
    ),
    encode,
  };
}

/** `parsed` is what gets stored. `given` and `previous` are the same position before parsing and before this write. */
function conceal(parsed: unknown, given: unknown, previous: unknown): AttributeValue {
  if (Array.isArray(parsed)) {
    return {
      L: parsed.map((element, index) => conceal(element, (given as unknown[] | undefined)?.[index], undefined)),
    };
  }
  if (!isPlainObject(parsed)) return toAttribute(parsed);
  if (Object.hasOwn(parsed, ""))
    throw new TypeError("DynamoDB cannot store a property whose name is empty; refuse one in the input");
  const [source, before] = [given, previous].map((other) => (isPlainObject(other) ? (other as Fields) : undefined));
  const defined = Object.fromEntries(Object.entries(parsed).filter(([, member]) => member !== undefined));
  const known = mapValues(defined, (member, key) => conceal(member, own(source, key), own(before, key)));
  return { M: { ...(before ?? source)?.[UNKNOWN], ...known } };
}
