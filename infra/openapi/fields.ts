import { present } from "../../shared/internal/definitions.ts";
import type { JsonSchema } from "../build/manifest.ts";

// A route takes an input apart: some fields come from the path, and the rest from the query string or the body.

/** Follows a `$ref` into the document's components. */
export type Resolve = (schema: JsonSchema) => JsonSchema;

interface Composed {
  readonly properties?: Record<string, JsonSchema>;
  readonly required?: string[];
  readonly anyOf?: JsonSchema[];
  readonly oneOf?: JsonSchema[];
  readonly allOf?: JsonSchema[];
}

export interface Field {
  readonly schema: JsonSchema;
  readonly required: boolean;
}

/** Every field that any branch of an input has. One is required only if it is in all of them. */
export function fieldsOf(given: JsonSchema, resolve: Resolve, within: readonly JsonSchema[] = []): Map<string, Field> {
  const schema = resolve(given);
  if (within.includes(schema)) return new Map();
  const { properties = {}, required = [], anyOf, oneOf, allOf = [] } = schema as Composed;
  const of = (part: JsonSchema): Map<string, Field> => fieldsOf(part, resolve, [...within, schema]);
  const own = new Map(
    Object.entries(properties).map(([name, field]) => [name, { schema: field, required: required.includes(name) }]),
  );
  return combine([own, ...allOf.map(of), combine((anyOf ?? oneOf ?? []).map(of), "anyOf")], "allOf");
}

function combine(parts: readonly Map<string, Field>[], how: "anyOf" | "allOf"): Map<string, Field> {
  const fieldNamed = (name: string): [string, Field] => {
    const found = parts.map((part) => part.get(name));
    const schemas = [...new Map(present(found).map(({ schema }) => [JSON.stringify(schema), schema])).values()];
    const required = found[how === "anyOf" ? "every" : "some"]((field) => field?.required);
    return [name, { schema: schemas.length > 1 ? { [how]: schemas } : (schemas[0] as JsonSchema), required }];
  };
  return new Map([...new Set(parts.flatMap((part) => [...part.keys()]))].map(fieldNamed));
}

/** An input's schema, less some fields in each of its branches. */
export function withoutFields(
  given: JsonSchema,
  names: readonly string[],
  resolve: Resolve,
  within: readonly JsonSchema[] = [],
): JsonSchema {
  const schema = resolve(given);
  if (within.includes(schema)) return given;
  const { properties, required, anyOf, oneOf, allOf } = schema as Composed;
  const each = (parts: JsonSchema[] | undefined): JsonSchema[] | undefined =>
    parts?.map((part) => withoutFields(part, names, resolve, [...within, schema]));
  return {
    ...schema,
    examples: undefined,
    properties: properties && Object.fromEntries(Object.entries(properties).filter(([name]) => !names.includes(name))),
    required: required?.filter((name) => !names.includes(name)),
    // Without its discriminator, a body may fit several branches.
    oneOf: undefined,
    anyOf: each(anyOf ?? oneOf),
    allOf: each(allOf),
  };
}

/** Whether a value can hold an object, or a list within a list. Those go in a query string as JSON. */
export function isNested(
  given: JsonSchema,
  resolve: Resolve,
  inList = false,
  within: readonly JsonSchema[] = [],
): boolean {
  const schema = resolve(given);
  const {
    anyOf = [],
    oneOf = [],
    allOf = [],
    type,
    items,
    prefixItems = [],
  } = schema as Composed & { type?: unknown; items?: JsonSchema; prefixItems?: JsonSchema[] };
  if (within.includes(schema) || type === "object" || (type === "array" && inList)) return true;
  const any = (parts: readonly JsonSchema[], list: boolean): boolean =>
    parts.some((part) => isNested(part, resolve, list, [...within, schema]));
  return any([...anyOf, ...oneOf, ...allOf], inList) || any([...prefixItems, ...(items ? [items] : [])], true);
}
