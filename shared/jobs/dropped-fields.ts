import { isDeepStrictEqual } from "node:util";
import type { AttributeValue } from "@aws-sdk/client-dynamodb";
import type { Entity } from "../definitions/entity.ts";
import { COUNTED, ENCODED } from "../legacy/attribute-names.ts";
import { encodedMark } from "../legacy/codec-side.ts";
import { type Item, toAttribute } from "../store/attributes.ts";
import { decodeEntity, RESERVED } from "../store/entities/decode.ts";
import { escapeTag } from "../store/entities/type-tags.ts";
import { own } from "../values/json-value.ts";

// A field that the schema lacks may be newer code's or another writer's, so only those that an operator has named are removed.

/** A path is names joined by dots. It goes through lists, and `*` before a dot is any name. */
function without(item: Item, paths: readonly string[]): Item {
  const inside = (attribute: AttributeValue, rest: readonly string[]): AttributeValue => {
    if (attribute.L) return { L: attribute.L.map((element) => inside(element, rest)) };
    return attribute.M ? { M: without(attribute.M, rest) } : attribute;
  };
  const under = (name: string): string[] =>
    paths.flatMap((path) =>
      [`${name}.`, "*."].flatMap((start) => (path.startsWith(start) ? path.slice(start.length) : [])),
    );
  const kept = Object.entries(item).filter(([name]) => !paths.includes(name));
  return Object.fromEntries(kept.map(([name, attribute]) => [name, inside(attribute, under(name))]));
}

const fieldsOf = (opened: Item): Item =>
  Object.fromEntries(Object.entries(opened).filter(([name]) => !RESERVED.test(name)));

/** Which of the named fields an item holds: those that no handler sees any more, and whether there are others. */
export function droppedIn(
  entity: Entity,
  opened: Item,
  named: readonly string[],
): { paths: string[]; hasOthers: boolean } {
  const holds = (item: Item, path: string): boolean => !isDeepStrictEqual(item, without(item, [path]));
  const held = named.filter((path) => holds(fieldsOf(opened), path));
  if (held.length === 0) return { paths: [], hasOthers: false };
  const seen = toAttribute(decodeEntity(entity, opened, "encoded"), entity.name, escapeTag).M as Item;
  const paths = held.filter((path) => !holds(seen, path));
  return { paths, hasOthers: paths.length < held.length };
}

/** What an item has from the indexes and totals that its entity has lost. These may spell a value that the item no longer holds. */
export function leftOverIn(entity: Entity, stored: Item): string[] {
  return Object.keys(entity.table ? {} : stored).filter((name) => {
    const index = /^_(\w+)_[ps]k$/.exec(name)?.[1];
    if (name === COUNTED) return !entity.totals;
    return index !== undefined && stored[`_${index}_pk`] && !own(entity.indexes, index);
  });
}

/** What to store in place of `stored`. */
export function withoutDropped(entity: Entity, stored: Item, opened: Item, paths: readonly string[]): Item {
  const [before, after] = [fieldsOf(opened), without(fieldsOf(opened), paths)];
  const leftOver = leftOverIn(entity, stored);
  const kept = Object.entries(stored).flatMap(([name, attribute]) => {
    if (leftOver.includes(name)) return [];
    const next = own(before, name) ? own(after, name) : attribute;
    return next ? [[name, next]] : [];
  });
  return { ...Object.fromEntries(kept), ...(!entity.table && { [ENCODED]: encodedMark(entity.schema, after) }) };
}
