import * as z from "zod";
import type { JsonSchema } from "./manifest.ts";

/** A schema as it looks on the wire, where a date is text. */
export function toJsonSchema(schema: z.ZodType | undefined, io: "input" | "output"): JsonSchema | undefined {
  if (!schema || ["void", "undefined"].includes(schema._zod.def.type)) return undefined;
  const { $schema, ...json } = z.toJSONSchema(schema, {
    io,
    unrepresentable: "any",
    override({ zodSchema, jsonSchema }) {
      if (zodSchema._zod.def.type === "date") Object.assign(jsonSchema, { type: "string", format: "date-time" });
      if (!jsonSchema.sensitive) return;
      delete jsonSchema.sensitive;
      if (io === "input") jsonSchema.writeOnly = true;
    },
  });
  return JSON.parse(JSON.stringify(json));
}
