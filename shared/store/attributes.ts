import type { AttributeValue } from "@aws-sdk/client-dynamodb";
import { isPlainObject, mapValues } from "../values/json-value.ts";

export type Item = Record<string, AttributeValue>;

export function toAttribute(value: unknown): AttributeValue {
  if (typeof value === "string" && value.isWellFormed()) return { S: value };
  if (typeof value === "number" && Number.isFinite(value)) return { N: String(value) };
  if (typeof value === "boolean") return { BOOL: value };
  if (value === null || value === undefined) return { NULL: true };
  if (value instanceof Date) return { S: value.toISOString() };
  if (value instanceof Uint8Array) return { B: value };
  if (Array.isArray(value)) return { L: value.map(toAttribute) };
  if (isPlainObject(value)) return { M: toItem(value) };
  throw new TypeError(
    "only well-formed text, finite numbers, booleans, dates, bytes, arrays and plain objects can be stored",
  );
}

export function toItem(object: object): Item {
  const defined = Object.entries(object).filter(([, value]) => value !== undefined);
  return Object.fromEntries(defined.map(([key, value]) => [key, toAttribute(value)]));
}

export function fromAttribute(attribute: AttributeValue): unknown {
  if (attribute.N !== undefined) return Number(attribute.N);
  if (attribute.M) return fromItem(attribute.M);
  if (attribute.L) return attribute.L.map(fromAttribute);
  return (
    attribute.S ?? attribute.BOOL ?? attribute.B ?? attribute.SS ?? attribute.BS ?? attribute.NS?.map(Number) ?? null
  );
}

export function fromItem(item: Item): Record<string, unknown> {
  return mapValues(item, fromAttribute);
}

/** An item's size in bytes, by DynamoDB's published rules. */
export function sizeOf(item: Item): number {
  let size = 0;
  for (const [name, attribute] of Object.entries(item)) size += Buffer.byteLength(name) + sizeOfAttribute(attribute);
  return size;
}

function sizeOfAttribute(attribute: AttributeValue): number {
  if (attribute.S !== undefined) return Buffer.byteLength(attribute.S);
  if (attribute.N !== undefined) return Math.ceil(attribute.N.length / 2) + 1;
  if (attribute.M) return 3 + Object.keys(attribute.M).length + sizeOf(attribute.M);
  if (attribute.L) return attribute.L.reduce((size, element) => size + 1 + sizeOfAttribute(element), 3);
  const members = attribute.B ? [attribute.B] : (attribute.SS ?? attribute.NS ?? attribute.BS ?? ["1"]);
  return members.reduce<number>((size, member) => size + Buffer.byteLength(member), 0);
}
