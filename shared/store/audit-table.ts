import { timeInCorrelationId } from "../values/ids.ts";
import { DAY, SECOND } from "../values/time.ts";
import { fromItem, type Item, toItem } from "./attributes.ts";
import type { AuditEntry } from "./audit-entry.ts";
import { checkFormat, FORMAT } from "./format.ts";
import { ALL_SHARDS, shardOf } from "./shards.ts";
import type { UnitOfWork } from "./unit-of-work.ts";

/** The sparse index of audit entries by correlation id. */
export const TRACE_INDEX = "trace";

/** The start of the sort key of entries that began at `time`. */
export function auditOrder(time: number): string {
  return new Date(time).toISOString();
}

/** No correlation id holds a control character. */
function traceKey(correlationId: string, shard: string): string {
  return `${correlationId}\x1f${shard}`;
}

/** Every partition of the index that may hold a correlation id's entries. Release 1 used the id alone. */
export function traceKeys(correlationId: string): string[] {
  return [correlationId, ...ALL_SHARDS.map((shard) => traceKey(correlationId, shard))];
}

export function decodeAuditEntry(item: Item): AuditEntry {
  const { _pk, _sk, _format, _rev, trace, expiresAt, ...entry } = fromItem(item);
  checkFormat(`audit entry ${_sk}`, _format);
  return entry as unknown as AuditEntry;
}

/** Appends to the audit table, which is keyed by shard and time so that a search by time needs no index. */
export class AuditTable {
  readonly table: string;
  readonly #retentionDays: number | undefined;

  constructor(table: string, retentionDays: number | undefined) {
    this.table = table;
    this.#retentionDays = retentionDays;
  }

  /** `token` makes the key unique. Writing again with the same one conflicts, rather than doubling the entry. */
  append(unit: UnitOfWork, entry: AuditEntry, token: string): void {
    const sort = `${auditOrder(entry.at)}#${token}`;
    // An entry whose key follows from its correlation id stays out of the index, and saves a write unit. The others
    // are spread, in the table and in the index, since one command can set off any number.
    const isFirst = timeInCorrelationId(entry.correlationId) === entry.at;
    const shard = shardOf(isFirst ? entry.correlationId : token);
    unit.put(
      { table: this.table, key: sort },
      toItem({
        ...entry,
        _pk: shard,
        _sk: sort,
        _format: FORMAT,
        trace: isFirst ? undefined : traceKey(entry.correlationId, shard),
        expiresAt: this.#retentionDays && Math.ceil((entry.at + this.#retentionDays * DAY) / SECOND),
      }),
    );
  }
}
