import { type $ZodType, globalRegistry } from "zod/v4/core";
import { type Def, defOf, fieldKeys, type Schema } from "../schema/definition.ts";
import { deriveSchema } from "../schema/derive.ts";
import { holdsAny } from "../schema/survey.ts";

const markedCopies = new WeakMap<Schema, Schema>();

/**
 * The mark is in the definition, which zod copies into every schema derived from this one, and on every schema inside
 * it, which `shape`, `element` and `unwrap` hand out.
 */
function mark(schema: Schema, sensitive: Def["sensitive"] = true): Schema {
  const marked = deriveSchema(schema, markInner, { sensitive });
  marked._zod.parent = schema;
  return marked;
}

function markInner(schema: Schema): Schema {
  if (defOf(schema).sensitive) return schema;
  if (!markedCopies.has(schema)) markedCopies.set(schema, mark(schema));
  return markedCopies.get(schema) as Schema;
}

/** Marks a field as one that no audit entry, log, error or status response may show. Schemas derived from it keep the mark. */
export function sensitive<Marked extends $ZodType>(schema: Marked): Marked {
  const marked = mark(schema, defOf(schema).type === "object" ? fieldKeys(defOf(schema)) : true);
  globalRegistry.add(marked, { ...globalRegistry.get(schema), sensitive: true });
  return marked as Marked;
}

export function hasSensitive(schema: Schema): boolean {
  return holdsAny(schema, "sensitive");
}

/** Like `hasSensitive`, but for fields that were picked out of a sensitive object: naming them is leave to show them. */
export function declaresSensitive(schema: Schema): boolean {
  return holdsAny(schema, "declared-sensitive");
}
