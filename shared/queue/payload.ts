import type { Operation } from "../definitions/operation.ts";
import { upgraded } from "../definitions/versions.ts";
import type { Arrival } from "../execution/chain/execution.ts";
import type { Receipt } from "../receipts/receipt.ts";
import { fromJson } from "../values/json-parser.ts";
import { isPlainObject } from "../values/json-value.ts";
import { Refusal } from "../values/problem.ts";
import { Shape } from "../values/shape.ts";

/** A queued input, brought up to today's version, with the schema that judges it. */
export function payloadOf(operation: Operation, receipt: Receipt): Pick<Arrival, "schema" | "raw" | "event"> {
  const stored = fromJson(receipt.input);
  if (operation.kind !== "subscriber")
    return { schema: operation.input, raw: upgraded(operation, stored, receipt.version) };

  const { lineage = [], versions = [], acceptedAt } = receipt;
  for (const [generation, name] of lineage.entries()) {
    const listed = operation.on.find((event) => event.name === name);
    if (!listed) continue;
    const data = upgraded(listed, stored, versions[generation]);
    // A descendant that is not listed arrives as its ancestor, without the fields that the ancestor lacks.
    const known = ([field]: [string, unknown]): boolean => Shape.of(listed.data).field(field) !== undefined;
    const raw = isPlainObject(data) ? Object.fromEntries(Object.entries(data).filter(known)) : data;
    return { schema: listed.data, raw, event: { name, publishedAs: lineage[0] ?? name, at: new Date(acceptedAt) } };
  }
  throw new Refusal(400, "invalid-message", `${operation.name} does not subscribe to ${lineage[0]}.`);
}
