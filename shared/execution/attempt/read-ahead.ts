import type { Entity } from "../../definitions/entity.ts";
import type { Operation } from "../../definitions/operation.ts";
import type { Fields } from "../../values/json-value.ts";
import { isPlainObject, own } from "../../values/json-value.ts";

// A handler that loops over a list in its input reads one item for each element, one after another. The first such
// read shows where in an element the key is, so the rest are fetched with it. A wrong guess costs read units and no more:
// the commit checks only what the handler went on to read.

type Path = readonly string[];

/** How the keys of an entity follow from the elements of a list in the input. */
export interface Pattern {
  readonly entity: Entity;
  readonly list: Path;
  /** For each key field, where it is in an element, or else in the input, or else its value. */
  readonly parts: readonly ({ readonly inElement: Path } | { readonly inInput: Path } | { readonly value: unknown })[];
}

const MAX_ITEMS = 90;
const MAX_DEPTH = 4;

/** The paths to what `isWanted`, without going into any list. */
function* pathsTo(value: unknown, isWanted: (value: unknown) => boolean, path: Path = []): Generator<Path> {
  if (isWanted(value)) yield path;
  else if (isPlainObject(value) && path.length < MAX_DEPTH)
    for (const [key, member] of Object.entries(value)) yield* pathsTo(member, isWanted, [...path, key]);
}

const at = (value: unknown, path: Path): unknown => path.reduce((each, key) => own(Object(each) as Fields, key), value);

export function findPattern(input: unknown, entity: Entity, values: readonly unknown[]): Pattern | undefined {
  const pathTo = (within: unknown, wanted: unknown): Path | undefined =>
    pathsTo(
      within,
      (each) => each === wanted || (each instanceof Date && wanted instanceof Date && +each === +wanted),
    ).next().value;
  for (const list of pathsTo(input, (each) => Array.isArray(each) && each.length > 0)) {
    for (const element of (at(input, list) as unknown[]).slice(0, MAX_ITEMS)) {
      const parts = values.map((value) => {
        const [inElement, inInput] = [pathTo(element, value), pathTo(input, value)];
        return inElement ? { inElement } : inInput ? { inInput } : { value };
      });
      if (parts.some((part) => "inElement" in part)) return { entity, list, parts };
    }
  }
  return undefined;
}

/** The keys that a pattern gives for an input. */
export function keysBy({ list, parts }: Pattern, input: unknown): unknown[][] {
  const elements = at(input, list);
  return (Array.isArray(elements) ? elements.slice(0, MAX_ITEMS) : []).map((element) =>
    parts.map((part) =>
      "inElement" in part ? at(element, part.inElement) : "inInput" in part ? at(input, part.inInput) : part.value,
    ),
  );
}

/** What an instance has learnt of one definition. It holds places in the input, and no values. */
export interface ReadAheadCache {
  readonly patterns: Map<string, Pattern>;
  /** The entities in which a put with a key that looked new has met an item. */
  readonly overwritten: Set<string>;
}

const caches = new WeakMap<Operation, ReadAheadCache>();

export function readAheadCacheOf(operation: Operation): ReadAheadCache {
  if (!caches.has(operation)) caches.set(operation, { patterns: new Map(), overwritten: new Set() });
  return caches.get(operation) as ReadAheadCache;
}

/** A UUID, a ULID or the like. */
const RANDOM_ID = /(?=[\w-]*\d)[\w-]{20}/;

/** Whether a key holds a random id that the handler was not sent, and so has most likely just made. */
export function looksNew(values: readonly unknown[], shownInput: string): boolean {
  return values.some(
    (value) => typeof value === "string" && value.length < 200 && RANDOM_ID.test(value) && !shownInput.includes(value),
  );
}
