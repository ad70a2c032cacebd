import { DEFAULT_RETRY, present } from "../../shared/internal/definitions.ts";
import type { Item, Opened, Runtime } from "../../shared/internal/runtime.ts";
import { fieldsAsJson, withRetries } from "../../shared/internal/runtime.ts";
import { mapValues, own, uniqueToken } from "../../shared/internal/values.ts";
import type { DescribedEntity } from "../build/described-entity.ts";
import { UserError } from "../user-error.ts";
import { hasExpiredAsStored, openStored, tableNameOf } from "./stored-items.ts";

/** An item as an operator may see it. */
export interface ShownItem {
  readonly tenant: string;
  /** As `history` takes it. Absent if part of it is sensitive. */
  readonly key: readonly string[] | undefined;
  /** JSON, without the fields that hold something sensitive. */
  readonly json: string;
  readonly hasExpired: boolean;
}

/** A tenant's items are found by a scan, which reads at most this many pages for one answer. */
const MAX_PAGES = 20;
/** A cursor is an item's key, and goes into an address. One that may be sensitive stays here, under a token. */
const withheld = new Map<string, string>();

const hasSensitiveKey = ({ keyFields, sensitive }: DescribedEntity): boolean =>
  keyFields.some((field) => sensitive.includes(field));

export function showItem({ now }: Runtime, entity: DescribedEntity, { tenant, item }: Opened): ShownItem {
  const { keyFields, sensitive } = entity;
  const fields = mapValues(item, (value, name) => (sensitive.includes(name) ? { S: "[redacted]" } : value));
  const textOf = (field: string): string => {
    const { S, N, B, BOOL } = own(item, field) ?? {};
    return S ?? N ?? (B ? Buffer.from(B).toString("base64") : String(BOOL));
  };
  return {
    tenant,
    key: hasSensitiveKey(entity) ? undefined : keyFields.map(textOf),
    json: JSON.stringify(fieldsAsJson(fields)),
    hasExpired: hasExpiredAsStored(entity, item, now()),
  };
}

/** About `limit` items, in no order. A page can be short, or empty, with more to come. */
export async function browseItems(
  runtime: Runtime,
  entity: DescribedEntity,
  all: readonly DescribedEntity[],
  {
    tenant,
    limit,
    from,
  }: { readonly tenant?: string | undefined; readonly limit: number; readonly from?: string | undefined },
): Promise<{ items: ShownItem[]; next: string | undefined }> {
  const items: ShownItem[] = [];
  const TableName = tableNameOf(runtime, entity);
  const cursor = from && (withheld.get(from) ?? from);
  if (cursor && !cursor.startsWith("{"))
    throw new UserError("Only the console that showed this page can show it again. Press Show for the first.");
  let start: Item | undefined = cursor ? JSON.parse(cursor) : undefined;
  for (let pages = 0; pages === 0 || (start && pages < MAX_PAGES && items.length < limit); pages++) {
    const page = await withRetries(DEFAULT_RETRY, () =>
      runtime.database.scan({ TableName, Limit: limit, ExclusiveStartKey: start }),
    );
    for (const opened of present(page.items.map((stored) => openStored(entity, stored))))
      if (opened.tenant === (tenant ?? opened.tenant)) items.push(showItem(runtime, entity, opened));
    start = page.next;
  }
  const next = start && JSON.stringify(start);
  if (!next || !all.some((each) => tableNameOf(runtime, each) === TableName && hasSensitiveKey(each)))
    return { items, next };
  const token = uniqueToken();
  withheld.set(token, next);
  return { items, next: token };
}
