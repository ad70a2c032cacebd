// The values that a schema stands for, as plain data that two versions of it can be compared by.

/** Bounds on a number, or on the length of a text or list. `above` and `below` leave their ends out. */
export interface Bounds {
  readonly min?: number;
  readonly max?: number;
  readonly above?: number;
  readonly below?: number;
}

/** `any` takes every value. `unknown` is code that cannot be looked into. `absent` is a field that is left out. */
export type Kind =
  | "any"
  | "unknown"
  | "absent"
  | "null"
  | "text"
  | "number"
  | "boolean"
  | "bigint"
  | "date"
  | "bytes"
  | "list"
  | "set"
  | "tuple"
  | "map"
  | "object";

/** One of the things that a value can be. */
export interface Variant extends Bounds {
  readonly type: Kind;
  /** All of its values, for an enum or a literal. */
  readonly values?: readonly (string | number | boolean)[];
  /** Like `email`, or `int`. Several have spaces between them. */
  readonly format?: string;
  /** A tuple's elements, or a map's key. */
  readonly items?: readonly Shape[];
  readonly fields?: Readonly<Record<string, Shape>>;
  /** What a collection holds, and an object besides its `fields`. */
  readonly rest?: Shape;
  /** It refuses a field that it does not name. A `record` does so even in an item, whose objects keep such fields. */
  readonly strict?: true | "record";
}

/** As short as it can be written, since it goes into the lock file. */
export type Shape = Kind | Variant | readonly (Kind | Variant)[];

export function variantsOf(shape: Shape): Variant[] {
  return ([shape].flat() as (Kind | Variant)[]).map((each) => (typeof each === "string" ? { type: each } : each));
}

export function shapeFrom(variants: readonly Variant[]): Shape {
  const texts = new Set(variants.map((variant) => JSON.stringify(variant)));
  const short = [...texts]
    .map((text): Variant => JSON.parse(text))
    .map((each) => (Object.keys(each).length === 1 ? each.type : each));
  return short.length === 1 ? (short[0] as Kind | Variant) : short;
}

export function mayBeAbsent(shape: Shape): boolean {
  return variantsOf(shape).some(({ type }) => type === "absent");
}
