import type { JsonSchema } from "./manifest.ts";

const BY_FORMAT: Readonly<Record<string, string>> = {
  "date-time": "2030-01-31T09:00:00Z",
  date: "2030-01-31",
  email: "ada@example.com",
  uri: "https://example.com/",
  uuid: "00000000-0000-4000-8000-000000000000",
};

/** A value that is likely to fit the schema: its first example, or else the least that its required fields allow. */
export function exampleOf(schema: JsonSchema = { type: "object" }): unknown {
  const first = <T>(list: unknown): T | undefined => (Array.isArray(list) ? list[0] : undefined);
  const stated = first(schema.examples) ?? schema.default ?? schema.const ?? first(schema.enum);
  const option = first<JsonSchema>(schema.anyOf ?? schema.oneOf);
  if (stated !== undefined || option) return stated ?? exampleOf(option);
  const {
    properties = {},
    required = [],
    items,
    minItems = 0,
    minLength = 0,
    maxLength,
    format = "",
    minimum = 1,
    maximum = 1,
  } = schema as {
    properties?: Record<string, JsonSchema>;
    required?: string[];
    items?: JsonSchema;
    format?: string;
  } & Partial<Record<"minItems" | "minLength" | "maxLength" | "minimum" | "maximum", number>>;
  switch (first(schema.type) ?? schema.type) {
    case "object":
      return Object.fromEntries(required.map((field) => [field, exampleOf(properties[field] ?? {})]));
    case "array":
      return Array.from({ length: minItems }, () => exampleOf(items ?? {}));
    case "string":
      return BY_FORMAT[format] ?? "example".padEnd(minLength, "x").slice(0, maxLength);
    case "integer":
    case "number":
      return Math.max(minimum, Math.min(1, maximum));
    case "boolean":
      return false;
    default:
      return null;
  }
}
