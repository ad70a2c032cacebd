import {
  allAlternatives,
  fieldNames,
  holdsAny,
  isAny,
  isMarked,
  type Schema,
  schemasAt,
} from "../../shared/internal/definitions.ts";

/** The fields that the operator's tools may show, of a schema that has something sensitive. Nothing for any other schema. */
export function plainFieldsOf(schema: Schema | undefined): string[] | undefined {
  if (!schema || !holdsAny(schema, "sensitive")) return undefined;
  // A transform may move a secret from one field to another, and a mark on the whole need not be on each field.
  const isWhole = (each: Schema): boolean => isMarked(each) || isAny(each, "pipe", "codec");
  if (allAlternatives(schema).some(isWhole)) return [];
  return fieldNames(schema).filter((field) => !schemasAt(schema, field).some((each) => holdsAny(each, "sensitive")));
}
