import { typeLetterOf } from "../values/codec/json.ts";
import { replaceMarked } from "../values/codec/marks.ts";
import { type Patch, patched, patchOf } from "../values/codec/patch.ts";
import { restoreType, toTypedJson } from "../values/codec/typed-json.ts";
import { copyData, valueAt } from "../values/copy.ts";
import { fromJson } from "../values/json-parser.ts";
import { canonicalJson, type Fields, isPlainObject, mapValues, own, pointerTo } from "../values/json-value.ts";
import type { Checked } from "../values/schema/check.ts";
import { conversionsOf, formOf } from "../values/schema/conversions.ts";
import type { Schema } from "../values/schema/definition.ts";
import { unrefined, unstrict } from "../values/schema/derive.ts";

// A run keeps what parsing made of its input and of its latest signal, so that every stage sees the same. Parsing again is
// only for what could not be kept, what an `upgrade` has changed, and a schema whose types have changed.

/** What parsing made of a value, in terms of the JSON that it came as. */
interface Stored {
  readonly patch: Patch;
  readonly types?: string | undefined;
  /** The places that held something which cannot be stored, such as an instance of a class. */
  readonly holes?: string[][] | undefined;
  readonly conversions?: readonly string[] | undefined;
  readonly form: string;
}

export interface Seen {
  readonly value: unknown;
  /** What the schema was given, with its defaults. */
  readonly given: unknown;
  readonly hasHoles: boolean;
  readonly conversions: readonly string[];
  readonly form: string;
}

const HOLE = Symbol("a value that was not stored");
const DEFLATED_FROM = 500;
const zlib = (): typeof import("node:zlib") => process.getBuiltinModule("zlib");

/** Whether it comes back from storage as it is. */
export function isStorable(value: unknown): boolean {
  if (typeof value === "number") return Number.isFinite(value);
  if (typeof value !== "object" || value === null) return typeof value !== "function" && typeof value !== "symbol";
  if (value instanceof Set || value instanceof Map) return [...value].every(isStorable);
  if (value instanceof Date) return value.constructor === Date && !Number.isNaN(value.getTime());
  return isPlainObject(value) || Array.isArray(value) ? Object.values(value).every(isStorable) : !!typeLetterOf(value);
}

export function putAt(root: unknown, path: readonly string[], value: unknown): void {
  const parent = valueAt(root, path.slice(0, -1));
  const field = { value, enumerable: true, writable: true, configurable: true };
  if (isPlainObject(parent) || Array.isArray(parent)) Reflect.defineProperty(parent, path.at(-1) as string, field);
}

/** The text that keeps a parsed value, for `seenIn`. `raw` is the JSON that is stored beside it. */
export function keeping(schema: Schema, raw: unknown, value: unknown, given?: unknown): string {
  const holes: string[][] = [];
  const storable = (node: unknown, path: string[]): unknown => {
    if (isStorable(node)) return node;
    if (Array.isArray(node)) return node.map((element, index) => storable(element, [...path, String(index)]));
    if (isPlainObject(node) && !Object.values(node).some((member) => typeof member === "function"))
      return mapValues(node, (member, key) => storable(member, [...path, key]));
    holes.push(path);
    return null;
  };
  const { json, types } = toTypedJson(storable([value, given], []), "the value that was parsed");
  const some = <List extends readonly unknown[]>(list: List): List | undefined => (list.length > 0 ? list : undefined);
  const patch = patchOf(json, [raw, raw]);
  const [conversions, form] = [some(conversionsOf(schema)), formOf(schema)];
  const text = JSON.stringify({ patch, types, holes: some(holes), conversions, form });
  return text.length < DEFLATED_FROM ? text : zlib().deflateRawSync(text).toString("base64");
}

export function seenIn(kept: string, raw: unknown): Seen {
  const text = kept.startsWith("{") ? kept : zlib().inflateRawSync(Buffer.from(kept, "base64")).toString();
  const { patch, types, holes = [], conversions = [], form } = fromJson(text) as Stored;
  // The two share whatever neither has changed.
  const pair = (replaceMarked(patched(patch, [raw, raw]), types, restoreType) as unknown[]).map((each) =>
    copyData(each),
  );
  for (const path of holes) putAt(pair, path, HOLE);
  return { value: pair[0], given: pair[1], hasHoles: holes.length > 0, conversions, form };
}

/**
 * The value as it was first seen. `parse` parses it now. If the version has been raised, `upgrade` has the JSON that went
 * in and the JSON that came out, and the value gains any field that parsing now adds.
 */
export async function asSeen(
  schema: Schema,
  { value, hasHoles, conversions: then, form }: Seen,
  parse: () => Promise<unknown>,
  upgrade: readonly [before?: unknown, after?: unknown] = [],
): Promise<unknown> {
  const today = conversionsOf(schema);
  const changed = new Set(new Set(then).symmetricDifference(new Set(today)).values().map(placeOf));
  const isSame = (before: unknown, after: unknown): boolean => canonicalJson(before) === canonicalJson(after);
  const isWhole = !hasHoles && changed.size === 0 && form === formOf(schema) && isSame(upgrade[0], upgrade[1]);
  if (isWhole && upgrade.length === 0) return copyData(value);

  const isDeclared = (path: string[]): boolean => today.some((each) => placeOf(each) === pointerTo(path));
  const merged = (was: unknown, fresh: unknown, before: unknown, after: unknown, path: string[]): unknown => {
    if (was === HOLE || changed.has(pointerTo(path))) return fresh;
    const [isLeft, at] = [isSame(before, after), (node: unknown, key: PropertyKey): unknown => valueAt(node, [key])];
    // Any part of what a transform has made may rest on the part that the upgrade has changed.
    if (!isLeft && isTransformed(schema, path, "whole")) return fresh;
    if (Array.isArray(was) && Array.isArray(fresh) && (isLeft || was.length === fresh.length))
      return was.map((each, index) => merged(each, fresh[index], at(before, index), at(after, index), path));
    if (!isPlainObject(was) || !isPlainObject(fresh)) return isLeft ? was : fresh;
    // A transform that draws its keys gives other ones each time, and those are no additions.
    const hasGrown = upgrade.length > 0 && Object.keys(was).every((key) => Object.hasOwn(fresh, key));
    const isAdded = (key: string): boolean =>
      changed.has(pointerTo([...path, key])) || (hasGrown && !Object.hasOwn(was, key));
    const added = Object.entries(fresh).filter(([key]) => isAdded(key));
    return mapValues(isLeft ? { ...was, ...Object.fromEntries(added) } : fresh, (_, key) => {
      const [old, now] = [own(before as Fields, key), own(after as Fields, key)];
      // What a transform derived may rest on a field that the upgrade has changed.
      const isStale = !Object.hasOwn(was, key) || (!isLeft && old === undefined && !isDeclared([...path, key]));
      return isStale ? own(fresh, key) : merged(was[key], own(fresh, key), old, now, [...path, key]);
    });
  };
  // A transform may refuse today what it once let in, which must not stop a run that has its value.
  const fresh = await (isWhole ? parse().catch(() => copyData(value)) : parse());
  return merged(copyData(value), fresh, upgrade[0], upgrade[1], []);
}

const placeOf = (conversion: string): string => conversion.slice(0, conversion.indexOf(" "));

/** Whether a transform or a codec has a say in the whole of the value at this path, or in any part. */
export function isTransformed(schema: Schema, path: readonly string[], over: "whole" | "any part"): boolean {
  const place = `${pointerTo(path.filter((key) => !/^\d+$/.test(key)))}/`;
  return conversionsOf(schema)
    .filter((each) => /(pipe|codec)$/.test(each))
    .map((each) => `${placeOf(each)}/`)
    .some((other) => place.startsWith(other) || (over === "any part" && other.startsWith(place)));
}

/**
 * Parses a value that was valid when it came. A rule such as "is in the future" need not hold any more, and after a
 * rollback it may have a field that this code lacks. The rules are tried first all the same, since they may choose between
 * the options of a union.
 */
export async function reparse(schema: Schema, parse: (by: Schema) => Promise<Checked>): Promise<Checked> {
  const passing = async (by: Schema): Promise<Checked | undefined> => {
    const checked = await parse(by).catch(() => undefined);
    return checked?.faults ? undefined : checked;
  };
  return (await passing(schema)) ?? (await passing(unrefined(schema))) ?? parse(unstrict(unrefined(schema)));
}
