import { nearName } from "../../../shared/internal/values.ts";
import { misfitsOf } from "./compare-shapes.ts";
import { type Shape, shapeFrom, type Variant, variantsOf } from "./shape.ts";
import { shapeOfValue } from "./shape-of.ts";

/** A shape as it arrives in JSON. A field that it would drop in silence is taken for a mistake. */
function asJson(shape: Shape): Shape {
  const convert = (variant: Variant): Variant[] => {
    const { type, fields, items, rest } = variant;
    if (type === "date" || type === "bytes") return [{ type: "text" }];
    if (type === "text" && variant.format) return [{ type }];
    if (type === "bigint") return [{ type: "text" }, { type: "number", format: "int" }];
    if (type === "map") return [{ type: "unknown" }];
    return [
      {
        ...variant,
        type: type === "set" ? "list" : type,
        ...(items && { items: items.map(asJson) }),
        ...(fields && {
          fields: Object.fromEntries(Object.entries(fields).map(([name, field]) => [name, asJson(field)])),
          strict: true,
        }),
        ...(rest && { rest: asJson(rest) }),
      },
    ];
  };
  return shapeFrom(variantsOf(shape).flatMap(convert));
}

/** Why a command would refuse some JSON together with any item's key fields. */
export function inputFaults(input: Shape, given: object, keyFields: readonly string[]): string[] {
  const objects = variantsOf(input).filter(({ type }) => type === "object");
  const known = objects.flatMap(({ fields = {} }) => Object.keys(fields));
  // A schema that drops a key field does no harm.
  const keys = keyFields.filter((field) => known.includes(field) || objects.every(({ strict }) => strict));
  const [whole] = variantsOf(shapeOfValue(given));
  const fields = { ...whole?.fields, ...Object.fromEntries(keys.map((field) => [field, "unknown" as const])) };
  if (objects.length === 0) return [];
  return misfitsOf({ type: "object", fields }, asJson(input)).map(({ at, problem, is, wanted }) => {
    const near = nearName(at.slice(1), known);
    if (problem === "extra") return `it has no field ${at}${near ? ` (did you mean "${near}"?)` : ""}`;
    return problem === "absent" ? `${at} is missing` : `${at} is ${is}, and must be ${wanted}`;
  });
}
