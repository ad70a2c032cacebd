import type { QueryCommandInput } from "@aws-sdk/client-dynamodb";
import {
  AUDIT_INDEXES,
  auditIndexKey,
  auditOrder,
  DEFAULT_RETRY,
  decodeAuditEntries,
  present,
  TRACE_INDEX,
  traceKeys,
} from "../../shared/internal/definitions.ts";
import type { Item, Runtime } from "../../shared/internal/runtime.ts";
import { ALL_SHARDS, shardOf, toItem, withRetries } from "../../shared/internal/runtime.ts";
import type { AuditEntry } from "../../shared/internal/types.ts";
import { endOfUnindexedRows, timeInCorrelationId } from "../../shared/internal/values.ts";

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
  /** Only rows before this one, to go on from a page. */
  readonly before?: string | undefined;
}

type Query = Omit<QueryCommandInput, "TableName">;

/** An inner command's entry can differ from its row's in these. */
const PER_ENTRY = ["id", "name", "outcome"];
const sortOf = (row: Item): string => row._sk?.S ?? "";

async function* rowsOf(runtime: Runtime, query: Query, onPage?: () => void): AsyncGenerator<Item> {
  let next: Item | undefined;
  // A filtered page can be empty with more behind it. Pages grow, so that a short search reads little.
  let Limit = query.Limit;
  do {
    const page = await withRetries(DEFAULT_RETRY, () =>
      runtime.database.query({ ...query, Limit, TableName: runtime.audit.table, ExclusiveStartKey: next }),
    );
    onPage?.();
    yield* page.items;
    [next, Limit] = [page.next, Limit && Limit * 4];
    if (Limit && Limit > 1000) Limit = undefined;
  } while (next);
}

/** Merges streams that are each newest first. */
async function* newestFirst(streams: readonly AsyncGenerator<Item>[]): AsyncGenerator<Item> {
  const heads = await Promise.all(
    streams.map(async (stream) => ({ stream, row: (await stream.next()).value as Item | undefined })),
  );
  for (;;) {
    const newest = heads.reduce((best, head) => (sortOf(head.row ?? {}) > sortOf(best.row ?? {}) ? head : best));
    if (!newest.row) return;
    yield newest.row;
    newest.row = (await newest.stream.next()).value;
  }
}

function spanIn(
  attribute: string,
  partition: string,
  since: string,
  until: string,
  fields: readonly [string, unknown][] = [],
): Query {
  const holds = ([field]: [string, unknown]): string =>
    PER_ENTRY.includes(field) ? `(#${field} = :${field} OR attribute_exists(#inner))` : `#${field} = :${field}`;
  const names = [
    ...fields.map(([field]) => field),
    ...(fields.some(([field]) => PER_ENTRY.includes(field)) ? ["inner"] : []),
  ];
  return {
    IndexName: attribute === "_pk" ? undefined : attribute,
    KeyConditionExpression: "#partition = :partition AND #order BETWEEN :since AND :until",
    FilterExpression: fields.map(holds).join(" AND ") || undefined,
    ExpressionAttributeNames: {
      "#partition": attribute,
      "#order": "_sk",
      ...Object.fromEntries(names.map((name) => [`#${name}`, name])),
    },
    ExpressionAttributeValues: toItem({
      ":partition": partition,
      ":since": since,
      ":until": until,
      ...Object.fromEntries(fields.map(([field, value]) => [`:${field}`, value])),
    }),
    ConsistentRead: attribute === "_pk",
    ScanIndexForward: false,
    Limit: 16,
  };
}

/** The time before which a shard may have rows that no index finds. */
function endOfUnindexed(runtime: Runtime, shard: string, since: number, until: number): Promise<number | undefined> {
  const isUnindexedFrom = async (time: number): Promise<boolean> => {
    const query = {
      ...spanIn("_pk", shard, auditOrder(time), `${auditOrder(until)}~`),
      ScanIndexForward: true,
      Limit: 1,
    };
    const { value: first } = await rowsOf(runtime, query).next();
    return first !== undefined && !first[AUDIT_INDEXES.caller];
  };
  return endOfUnindexedRows(isUnindexedFrom, since, until);
}

/** The entries that match, a row at a time and newest first. It reads only the span that is asked for, or with an index only the matches. */
export async function* auditRows(
  runtime: Runtime,
  filter: AuditFilter,
  onPage?: () => void,
): AsyncGenerator<{ position: string; entries: AuditEntry[] }> {
  const { since, until, before, ...others } = filter;
  const fields = Object.entries(others).filter(([, value]) => value !== undefined);
  // "~" sorts after the "#" that follows the time in a key.
  const [first, last = ""] = [auditOrder(since), ...[`${auditOrder(until)}~`, ...present([before])].sort()];
  if (first > last) return;
  const indexed = (["caller", "tenant"] as const).find(
    (field) => filter[field] !== undefined && runtime.settings.auditIndexes?.includes(field),
  );

  async function* inShard(shard: string): AsyncGenerator<Item> {
    if (!indexed) return yield* rowsOf(runtime, spanIn("_pk", shard, first, last, fields), onPage);
    const end = await endOfUnindexed(runtime, shard, since, until);
    const boundary = end === undefined ? first : ([auditOrder(end), last].sort()[0] as string);
    yield* rowsOf(
      runtime,
      spanIn(AUDIT_INDEXES[indexed], auditIndexKey(filter[indexed] as string, shard), boundary, last, fields),
      onPage,
    );
    if (end !== undefined) yield* rowsOf(runtime, spanIn("_pk", shard, first, boundary, fields), onPage);
  }
  const shards = filter.correlationId === undefined ? ALL_SHARDS : [shardOf(filter.correlationId)];
  for await (const row of newestFirst(shards.map(inShard))) {
    const entries = decodeAuditEntries(row).filter((entry) =>
      fields.every(([field, value]) => entry[field as keyof AuditEntry] === value),
    );
    if (entries.length > 0 && sortOf(row) !== before)
      yield { position: sortOf(row), entries: entries.sort((a, b) => b.at - a.at) };
  }
}

/** Whole rows until there are `limit` entries, and then where to go on from. */
export async function auditPage(
  runtime: Runtime,
  filter: AuditFilter,
  limit: number,
  onPage?: () => void,
): Promise<{ entries: AuditEntry[]; next?: string | undefined }> {
  const entries: AuditEntry[] = [];
  for await (const row of auditRows(runtime, filter, onPage)) {
    if (entries.push(...row.entries) >= limit) return { entries, next: row.position };
  }
  return { entries };
}

/** Every entry with one correlation id, oldest first: those in the index, and any whose key the id itself gives. */
export async function entriesOfCorrelation(runtime: Runtime, correlationId: string): Promise<AuditEntry[]> {
  const time = timeInCorrelationId(correlationId);
  const indexed = async (key: string): Promise<AuditEntry[]> => {
    const query = {
      IndexName: TRACE_INDEX,
      KeyConditionExpression: "#trace = :id",
      ExpressionAttributeNames: { "#trace": "trace" },
      ExpressionAttributeValues: toItem({ ":id": key }),
    };
    return (await Array.fromAsync(rowsOf(runtime, query))).flatMap(decodeAuditEntries);
  };
  const found = await Promise.all([
    time === undefined
      ? []
      : auditPage(runtime, { correlationId, since: time, until: time }, Number.POSITIVE_INFINITY).then(
          ({ entries }) => entries,
        ),
    ...traceKeys(correlationId).map(indexed),
  ]);
  return found.flat().sort((a, b) => a.at - b.at);
}
