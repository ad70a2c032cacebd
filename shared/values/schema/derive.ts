import type { ZodType } from "zod";
import { type Def, defOf, fieldKeys, innerOf, type Schema } from "./definition.ts";

const SINGLE = [
  "innerType",
  "in",
  "out",
  "left",
  "right",
  "catchall",
  "keyType",
  "valueType",
  "element",
  "rest",
] as const;

/** A copy of a schema with each schema inside it mapped, and with `changes` to its definition. */
export function deriveSchema(schema: Schema, map: (inner: Schema) => Schema, changes: Partial<Def> = {}): Schema {
  const def = defOf(schema);
  const mapped: Record<string, unknown> = {};
  for (const name of SINGLE) if (def[name]) mapped[name] = map(def[name]);
  for (const name of ["options", "items"] as const) if (def[name]) mapped[name] = def[name].map((inner) => map(inner));
  // A recursive schema names itself before it exists, so these two are followed only when they are used.
  if (def.type === "lazy")
    Object.assign(mapped, { getter: () => map(innerOf(schema) as Schema), _cachedInner: undefined });
  if (def.type === "object") {
    const lazily = (key: string): PropertyDescriptor => ({
      enumerable: true,
      get: () => map(def.shape?.[key] as Schema),
    });
    mapped.shape = Object.defineProperties({}, Object.fromEntries(fieldKeys(def).map((key) => [key, lazily(key)])));
  }
  // Descriptors, because a default is a getter that must run for each use.
  const descriptors = [def, mapped, changes].map((part) => Object.getOwnPropertyDescriptors(part));
  return new schema._zod.constr(
    Object.defineProperties({}, Object.assign({}, ...descriptors)) as Schema["_zod"]["def"],
  );
}

/** Makes copies that have the same change at every depth, once for each schema. */
function throughout(change: (def: Def) => Partial<Def> | undefined): (schema: Schema) => Schema {
  const copies = new WeakMap<Schema, Schema>();
  const copy = (schema: Schema): Schema =>
    copies.get(schema) ?? (copies.set(schema, deriveSchema(schema, copy, change(defOf(schema)))).get(schema) as Schema);
  return copy;
}

/** A copy that has its types and its formats, and no other rules. It still trims and the like. */
export const unrefined: (schema: Schema) => Schema = /* @__PURE__ */ throughout(
  ({ checks }) => checks && { checks: checks.filter(({ _zod }) => _zod.def.check === "overwrite") },
);

/** A copy whose strict objects drop the fields that they do not know. */
export const unstrict: (schema: Schema) => Schema = /* @__PURE__ */ throughout(({ catchall }) =>
  catchall && defOf(catchall).type === "never" ? { catchall: undefined } : undefined,
);

/** A copy that also refuses a value for which `isFault` holds, at this field. */
export function refusing<S extends Schema>(
  schema: S,
  field: string,
  message: string,
  isFault: (value: unknown) => boolean,
): S {
  return (schema as S & Pick<ZodType, "check">).check(({ value, issues }) => {
    if (isFault(value)) issues.push({ code: "custom", path: [field], message, input: value });
  }) as unknown as S;
}
