import type { ZodType } from "zod";
import { own } from "./json-value.ts";

/** The parts of zod's schema definitions that are read here. */
interface Def {
  readonly type: string;
  readonly innerType?: ZodType;
  readonly in?: ZodType;
  readonly out?: ZodType;
  readonly options?: readonly ZodType[];
  readonly left?: ZodType;
  readonly right?: ZodType;
  readonly shape?: Readonly<Record<string, ZodType>>;
  readonly catchall?: ZodType;
  readonly valueType?: ZodType;
  readonly element?: ZodType;
  readonly items?: readonly ZodType[];
  readonly rest?: ZodType | null;
  readonly values?: readonly unknown[];
  readonly entries?: Readonly<Record<string, unknown>>;
  readonly defaultValue?: unknown;
  readonly coerce?: boolean;
  readonly checks?: readonly { readonly _zod: { readonly def: { readonly check: string } } }[];
}

const defOf = (schema: ZodType): Def => schema._zod.def as Def;
const present = <T>(values: readonly (T | null | undefined)[]): T[] => values.filter((value) => value != null);

/** The schemas that describe the same value as `schema`: what it wraps, pipes or offers. */
function alternatives(schema: ZodType): ZodType[] {
  const def = defOf(schema);
  if (def.type === "lazy") return [(schema._zod as unknown as { innerType: ZodType }).innerType];
  return present([def.innerType, def.in, def.out, def.left, def.right, ...(def.options ?? [])]);
}

function members(schema: ZodType): ZodType[] {
  const { shape = {}, catchall, valueType, element, items = [], rest } = defOf(schema);
  return present([...Object.values(shape), catchall, valueType, element, ...items, rest]);
}

function closure(start: readonly ZodType[], next: (schema: ZodType) => ZodType[]): ZodType[] {
  const found = new Set(start);
  for (const schema of found) for (const other of next(schema)) found.add(other);
  return [...found];
}

const isSensitive = (schema: ZodType): boolean => schema.meta?.()?.sensitive === true;
const shapes = new WeakMap<ZodType, Shape>();

/** What a schema says about one position in a value, with wrappers and unions seen through. */
export class Shape {
  /** The kinds of value allowed here, by zod's names. */
  readonly types: ReadonlySet<string>;
  readonly sensitive: boolean;
  /** The properties that are declared by name. */
  readonly keys: readonly string[];
  readonly #schemas: readonly ZodType[];
  readonly #defs: readonly Def[];
  readonly #children = new Map<string | number | undefined, Shape | undefined>();
  #within: ReadonlySet<string> | undefined;

  static of(schema: ZodType): Shape {
    const shape = shapes.get(schema) ?? new Shape([schema]);
    shapes.set(schema, shape);
    return shape;
  }

  private constructor(schemas: readonly ZodType[]) {
    this.#schemas = closure(schemas, alternatives);
    this.#defs = this.#schemas.map(defOf);
    this.sensitive = this.#schemas.some(isSensitive);
    this.keys = [...new Set(this.#defs.flatMap((def) => Object.keys(def.shape ?? {})))];
    this.types = new Set(
      this.#defs.flatMap((def) =>
        (def.values ?? Object.values(def.entries ?? {})).map((value): string => typeof value).concat(def.type),
      ),
    );
  }

  /** Whether a schema of this type, or one marked `"sensitive"`, is here or anywhere below. */
  contains(what: string): boolean {
    this.#within ??= new Set(
      closure(this.#schemas, (schema) => [...alternatives(schema), ...members(schema)]).flatMap((schema) =>
        isSensitive(schema) ? ["sensitive", defOf(schema).type] : defOf(schema).type,
      ),
    );
    return this.#within.has(what);
  }

  /** Whether parsing can make one value of two: a default, a transform, coercion, trimming and the like. */
  get rewrites(): boolean {
    const rewriting = ["default", "prefault", "catch", "pipe", "date"];
    return this.#defs.some(
      ({ type, coerce, checks }) =>
        rewriting.includes(type) || coerce || checks?.some(({ _zod }) => _zod.def.check === "overwrite"),
    );
  }

  /** What `.default()` gives here. */
  defaultValue(): unknown {
    return this.#defs.find((def) => def.type === "default")?.defaultValue;
  }

  /** The shape of a property, or nothing if the schema does not know it. */
  field(key: string): Shape | undefined {
    // Undeclared keys share one cache slot, so that input cannot grow the cache.
    const declared = this.keys.includes(key) ? key : undefined;
    return this.#child(declared, (def) => {
      const named = declared === undefined ? undefined : own(def.shape, declared);
      return (
        named ?? def.valueType ?? (def.catchall && defOf(def.catchall).type !== "never" ? def.catchall : undefined)
      );
    });
  }

  element(index: number): Shape | undefined {
    const slot = this.#defs.some((def) => def.items?.[index]) ? index : -1;
    return this.#child(slot, (def) => def.element ?? def.items?.[slot] ?? def.rest);
  }

  #child(slot: string | number | undefined, pick: (def: Def) => ZodType | null | undefined): Shape | undefined {
    if (!this.#children.has(slot)) {
      const opaque = this.#schemas.filter((schema) => ["unknown", "any", "custom"].includes(defOf(schema).type));
      const schemas = [...present(this.#defs.map(pick)), ...opaque];
      this.#children.set(slot, schemas.length > 0 ? new Shape(schemas) : undefined);
    }
    return this.#children.get(slot);
  }
}
