import type { Entity } from "../../definitions/entity.ts";
import { encodeCodecs } from "../../values/codec/codecs.ts";
import { type Fields, own } from "../../values/json-value.ts";
import { holdsAny, schemasAt } from "../../values/schema/survey.ts";
import { trial } from "../../values/schema/trial.ts";
import type { Item } from "../attributes.ts";
import { versionOf } from "./decode.ts";
import { indexAttributes, partitionKey, sortKey } from "./keys.ts";

/** Parsing may change a key under any of these. A URL is trimmed. */
export const REWRITING: readonly string[] = ["overwrite", "url", "codec", "catch"];

/** A key's value as a put would store it: trimmed, lower-cased or coerced, if its field's schema says so. */
export function normalized({ schema }: Entity, field: string, value: unknown): unknown {
  const schemas = schemasAt(schema, field);
  if (value === undefined || !schemas.some((each) => holdsAny(each, ...REWRITING))) return value;
  const results = schemas.map((each) => trial(each, encodeCodecs(each, value, "given")));
  // A key that the schema refuses is looked up all the same: the item may be older than the rule.
  return (
    results.find(({ issues }) => issues.length === 0) ??
    results.find((each) => typeof each.value === typeof value) ?? { value }
  ).value;
}

/** The key of the item that a `get`, `delete` or `load` names. */
export function keyOfValues(entity: Entity, tenant: string, values: readonly unknown[]): string {
  const { name, keyFields } = entity;
  if (values.length !== keyFields.length) throw new TypeError(`${name}: its key is ${keyFields.join(", ")}`);
  return partitionKey(
    tenant,
    keyFields.map((field, position) => normalized(entity, field, values[position])),
  );
}

/** The partition of an index that a `query` names. */
export function partitionOfFields(entity: Entity, index: string, tenant: string, fields: Fields): string {
  const declared = own(entity.indexes, index);
  if (!declared) throw new TypeError(`${entity.name}: there is no index "${index}"; add it to "indexes"`);
  return partitionKey(
    tenant,
    declared.partition.map((field) => normalized(entity, field, fields[field])),
  );
}

/** An item's keys in one index, or nothing if it lacks one of the index's fields. */
export function indexKeys(
  entity: Entity,
  index: string,
  tenant: string,
  value: Fields,
): { partition: string; sort: string } | undefined {
  const declared = own(entity.indexes, index);
  const [sort, ...partition] = declared ? [declared.sort, ...declared.partition].map((field) => value[field]) : [];
  if ([sort, ...partition].some((part) => part === undefined || part === null)) return undefined;
  return { partition: partitionKey(tenant, partition), sort: sortKey(sort as string) };
}

/** Whether an item's keys in an index still follow from its fields. Code that does not know an index leaves them as they were. */
export function isRightlyIndexed(entity: Entity, index: string, tenant: string, item: Item, value: Fields): boolean {
  const [names, keys] = [indexAttributes(index), indexKeys(entity, index, tenant, value)];
  if (!keys || keys.partition !== item[names.partition]?.S) return false;
  // An upgrade may rescale the sort field of every item, and keep their order.
  return keys.sort === item[names.sort]?.S || versionOf(item) < (entity.version ?? 1);
}
