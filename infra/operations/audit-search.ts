import type { QueryCommandInput } from "@aws-sdk/client-dynamodb";
import {
  auditOrder,
  DEFAULT_RETRY,
  decodeAuditEntry,
  TRACE_INDEX,
  traceKeys,
} from "../../shared/internal/definitions.ts";
import { ALL_SHARDS, type Item, type Runtime, shardOf, toItem, withRetries } from "../../shared/internal/runtime.ts";
import type { AuditEntry } from "../../shared/internal/types.ts";
import { timeInCorrelationId } from "../../shared/internal/values.ts";

export interface AuditFilter {
  readonly id?: string | undefined;
  readonly name?: string | undefined;
  readonly caller?: string | undefined;
  readonly tenant?: string | undefined;
  readonly outcome?: string | undefined;
  /** Finds only the entries that began at the time which the id holds. */
  readonly correlationId?: string | undefined;
  /** Epoch milliseconds, both inclusive. */
  readonly since: number;
  readonly until: number;
  readonly limit: number;
}

async function collect(
  runtime: Runtime,
  query: Omit<QueryCommandInput, "TableName">,
  limit: number,
  onPage?: () => void,
): Promise<AuditEntry[]> {
  const entries: AuditEntry[] = [];
  let next: Item | undefined;
  // A filtered page can be empty with more behind it.
  do {
    const page = await withRetries(DEFAULT_RETRY, () =>
      runtime.database.query({ ...query, TableName: runtime.audit.table, ExclusiveStartKey: next }),
    );
    entries.push(...page.items.map(decodeAuditEntry));
    next = page.next;
    onPage?.();
  } while (next && entries.length < limit);
  return entries;
}

/** The newest entries that match. It reads only the span of time that is asked for, from each shard. */
export async function searchAudit(runtime: Runtime, filter: AuditFilter, onPage?: () => void): Promise<AuditEntry[]> {
  const { since, until, limit, ...fields } = filter;
  const given = Object.entries(fields).filter(([, value]) => value !== undefined);
  const search = (shard: string): Promise<AuditEntry[]> => {
    // "~" sorts after the "#" that follows the time in a key.
    const bounds = { ":shard": shard, ":since": auditOrder(since), ":until": `${auditOrder(until)}~` };
    const query = {
      KeyConditionExpression: "#shard = :shard AND #order BETWEEN :since AND :until",
      FilterExpression: given.map(([field]) => `#${field} = :${field}`).join(" AND ") || undefined,
      ExpressionAttributeNames: {
        "#shard": "_pk",
        "#order": "_sk",
        ...Object.fromEntries(given.map(([field]) => [`#${field}`, field])),
      },
      ExpressionAttributeValues: toItem({
        ...bounds,
        ...Object.fromEntries(given.map(([field, value]) => [`:${field}`, value])),
      }),
      ScanIndexForward: false,
      ConsistentRead: true,
      Limit: given.length === 0 ? Math.min(limit, 1000) : undefined,
    };
    return collect(runtime, query, limit, onPage);
  };
  const shards = filter.correlationId === undefined ? ALL_SHARDS : [shardOf(filter.correlationId)];
  return (await Promise.all(shards.map(search)))
    .flat()
    .sort((a, b) => b.at - a.at)
    .slice(0, limit);
}

/** Every entry with one correlation id, oldest first: those in the index, and any whose key the id itself gives. */
export async function entriesOfCorrelation(runtime: Runtime, correlationId: string): Promise<AuditEntry[]> {
  const limit = Number.POSITIVE_INFINITY;
  const time = timeInCorrelationId(correlationId);
  const indexed = (key: string) => ({
    IndexName: TRACE_INDEX,
    KeyConditionExpression: "#trace = :id",
    ExpressionAttributeNames: { "#trace": "trace" },
    ExpressionAttributeValues: toItem({ ":id": key }),
  });
  const found = await Promise.all([
    time === undefined ? [] : searchAudit(runtime, { correlationId, since: time, until: time, limit }),
    ...traceKeys(correlationId).map((key) => collect(runtime, indexed(key), limit)),
  ]);
  return found.flat().sort((a, b) => a.at - b.at);
}
