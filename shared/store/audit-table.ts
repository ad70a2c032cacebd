import { FIRST_STAGE } from "../definitions/workflow-parts.ts";
import { unshardedTraceKey } from "../legacy/audit.ts";
import { digest, timeInCorrelationId, uniqueToken } from "../values/ids.ts";
import type { Fields } from "../values/json-value.ts";
import { mapValues } from "../values/json-value.ts";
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

/** Every partition of the index that may hold a correlation id's entries. */
export function traceKeys(correlationId: string): string[] {
  return [unshardedTraceKey(correlationId), ...ALL_SHARDS.map((shard) => traceKey(correlationId, shard))];
}

/** The attributes that the optional indexes are on. Each has the name of its index. */
export const AUDIT_INDEXES = { caller: "byCaller", tenant: "byTenant" } as const;

export function auditIndexKey(value: string, shard: string): string {
  return digest(value).slice(0, 8) + shard;
}

/** What an inner command's entry leaves to its row, unless it differs. */
const INHERITED = ["caller", "tenant", "callerTenant", "correlationId", "isErased", "onBehalf"] as const;
const AS_INNER = { outcome: "succeeded", attempts: 1, via: "run" } as const;

/** The entries in a row: those of its inner commands in order, and then its own. */
export function decodeAuditEntries(item: Item): AuditEntry[] {
  const { _pk, _sk, _format, _rev, trace, byCaller, byTenant, expiresAt, inner = [], ...fields } = fromItem(item);
  checkFormat(`audit entry ${_sk}`, _format);
  if (fields.outcome === undefined) return [];
  // Where these say so, the entry may not.
  const { via, causationId, stage = FIRST_STAGE } = fields;
  if (via === "queue" && (causationId !== undefined || stage !== FIRST_STAGE)) fields.onBehalf = true;
  const shared = Object.fromEntries(INHERITED.filter((name) => name in fields).map((name) => [name, fields[name]]));
  const entries = (inner as Fields[]).map((entry) => ({ ...shared, ...AS_INNER, causationId: fields.id, ...entry }));
  return [...entries, fields] as unknown as AuditEntry[];
}

/** A row's attributes for these entries, of which the last is its own. */
export function encodeAuditEntries(entries: readonly AuditEntry[]): Item {
  const last = entries.at(-1) as AuditEntry;
  const known: Fields = {
    ...AS_INNER,
    ...Object.fromEntries(INHERITED.map((name) => [name, last[name]])),
    causationId: last.id,
  };
  const inner = entries
    .slice(0, -1)
    .map((entry) => mapValues({ ...entry }, (value, name) => (value === known[name] ? undefined : value)));
  return toItem({ ...last, inner: inner.length > 0 ? inner : undefined });
}

/** Where a row lies. */
export interface AuditPlace {
  readonly shard: string;
  readonly sort: string;
}

/** Appends to the audit table, which is keyed by shard and time so that a search by time needs no index. */
export class AuditTable {
  readonly table: string;
  readonly #retentionDays: number | undefined;

  constructor(table: string, retentionDays: number | undefined) {
    this.table = table;
    this.#retentionDays = retentionDays;
  }

  /** A new place for a row whose own entry this is. */
  placeFor(entry: AuditEntry): AuditPlace {
    const token = uniqueToken();
    // An entry whose key follows from its correlation id stays out of the index, and saves a write unit. The others
    // are spread, in the table and in the index, since one command can set off any number.
    return { shard: shardOf(isFirst(entry) ? entry.correlationId : token), sort: `${auditOrder(entry.at)}#${token}` };
  }

  /** Writes one row. Committing it again conflicts, rather than doubling its entries. */
  append(
    unit: UnitOfWork,
    entries: readonly AuditEntry[],
    { shard, sort }: AuditPlace = this.placeFor(entries.at(-1) as AuditEntry),
  ): void {
    const entry = entries.at(-1) as AuditEntry;
    this.put(
      unit,
      entry.at,
      { shard, sort },
      {
        ...encodeAuditEntries(entries),
        ...toItem({
          trace: isFirst(entry) ? undefined : traceKey(entry.correlationId, shard),
          // They are written even with no index, so that one which is added later finds these entries.
          [AUDIT_INDEXES.caller]: auditIndexKey(entry.caller, shard),
          [AUDIT_INDEXES.tenant]: auditIndexKey(entry.tenant, shard),
        }),
      },
    );
  }

  put(unit: UnitOfWork, at: number, { shard, sort }: AuditPlace, attributes: Item): void {
    const expiresAt = this.#retentionDays && Math.ceil((at + this.#retentionDays * DAY) / SECOND);
    unit.put(
      { table: this.table, key: sort },
      { ...attributes, ...toItem({ _pk: shard, _sk: sort, _format: FORMAT, expiresAt }) },
    );
  }
}

function isFirst({ correlationId, at }: AuditEntry): boolean {
  return timeInCorrelationId(correlationId) === at;
}
