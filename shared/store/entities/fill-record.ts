import { JOB_COMMAND } from "../../definitions/deployment.ts";
import type { Entity } from "../../definitions/entity.ts";
import { sortFieldsOf } from "../../definitions/entity.ts";
import { digest } from "../../values/ids.ts";
import type { Item } from "../attributes.ts";
import { fromItem, toItem } from "../attributes.ts";
import type { Address } from "../database.ts";
import { FORMAT } from "../format.ts";

// An index or unique rule that is added to an entity knows nothing of the items that were stored before it. A row in
// the receipts table records which have been found, or made, complete.

export const FILL_PREFIX = `${JOB_COMMAND}.filled`;

/** Whether each rule is complete, by its signature. One that has not been looked at is missing. */
export type Fills = Readonly<Record<string, boolean>>;

export function fillAddress(receiptsTable: string, entity: string): Address {
  return { table: receiptsTable, key: `${FILL_PREFIX}.${entity}` };
}

export function fillsIn(row: Item | undefined): Fills {
  return (row ? fromItem(row).rules : {}) as Fills;
}

export function fillRow(rules: Fills): Item {
  return toItem({ _format: FORMAT, rules });
}

/** Each index and unique rule, as `index byName`, with a signature that changes if its keys do. An existing table's are not ours to fill. */
export function signaturesOf({ indexes, unique = [], table }: Entity): Record<string, string> {
  if (table) return {};
  return Object.fromEntries([
    ...Object.entries(indexes).map(([name, index]) => [
      `index ${name}`,
      digest(name, JSON.stringify([index.partition ?? [], sortFieldsOf(index)])),
    ]),
    ...unique.map(({ name, fields, allTenants }) => [
      `unique ${name}`,
      digest(name, JSON.stringify([fields, allTenants])),
    ]),
  ]);
}
