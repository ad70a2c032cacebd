import { indexAttributes, TRACE_INDEX, WATCH_INDEX } from "../../shared/internal/definitions.ts";

/** A table's keys, for the construct and the test kit alike. Its partition key is always the string `_pk`. */
export interface TableLayout {
  readonly sort?: string;
  readonly indexes: readonly {
    readonly name: string;
    readonly partition: string;
    readonly sort: string;
    readonly numericSort?: boolean;
    readonly keysOnly?: boolean;
  }[];
}

export const RECEIPTS_LAYOUT: TableLayout = {
  indexes: [{ name: WATCH_INDEX, partition: "watch", sort: "watchAt", numericSort: true, keysOnly: true }],
};

export const AUDIT_LAYOUT: TableLayout = {
  sort: "_sk",
  indexes: [{ name: TRACE_INDEX, partition: "trace", sort: "_sk" }],
};

export function entityLayout(indexes: readonly string[]): TableLayout {
  return { indexes: indexes.map((name) => ({ name, ...indexAttributes(name) })) };
}
