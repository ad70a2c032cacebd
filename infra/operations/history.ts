import {
  DEFAULT_RETRY,
  decodeAuditEntries,
  partitionKey,
  renderAll,
  TENANT,
} from "../../shared/internal/definitions.ts";
import type { Address, Item, Opened, Runtime } from "../../shared/internal/runtime.ts";
import {
  deletionsKey,
  erasedKey,
  foreignAddress,
  linkOf,
  Snapshot,
  spelledFields,
  toItem,
  withRetries,
} from "../../shared/internal/runtime.ts";
import type { AuditEntry } from "../../shared/internal/types.ts";
import type { ItemChange } from "../../shared/internal/values.ts";
import { DAY, parseTime, UNRECORDED, UNRECORDED_TEXT } from "../../shared/internal/values.ts";
import type { DescribedEntity } from "../build/described-entity.ts";
import { UserError } from "../user-error.ts";
import { type ShownItem, showItem } from "./browse-items.ts";
import { openStored, tableNameOf } from "./stored-items.ts";

/** Why a history has no more at some point, or nothing there. */
export type Break = "created" | NonNullable<ItemChange["gap"]> | "retention" | "erasure";

/** An audit entry with the one change that it made to the item, and what lies between it and the next older entry. */
export type HistoryEntry = AuditEntry & { readonly change: ItemChange; readonly precededBy?: Break | undefined };

export interface History {
  /** As it is stored now. */
  readonly item: ShownItem | undefined;
  /** What has happened since the newest entry, if that is not in the audit. */
  readonly since: Break | undefined;
  /** Newest first. */
  readonly entries: readonly HistoryEntry[];
  /** Where the next page starts. */
  readonly next?: string | undefined;
}

export const BREAKS: Readonly<Record<Break, string>> = {
  created: "The item was created here.",
  [UNRECORDED]: UNRECORDED_TEXT,
  "other-writer": "Something other than a command wrote it, and left no entry.",
  retention: "Older entries have passed the audit's retention.",
  erasure: "Entries have been erased here.",
};

/** The address of the item that some texts name. A key is taken as it is stored, except that a time may have any offset. */
export function addressFor(
  runtime: Runtime,
  entity: DescribedEntity,
  tenant: string,
  texts: readonly string[],
): Address {
  const { name, keyFields, dateKeys, mapping } = entity;
  if (texts.length !== keyFields.length)
    throw new UserError(`an item of ${name} is named by its ${keyFields.join(" and ")}`);
  const values = texts.map((text, position) =>
    dateKeys.includes(keyFields[position] ?? "") ? (new Date(parseTime(text) ?? Number.NaN).toJSON() ?? text) : text,
  );
  const table = tableNameOf(runtime, entity);
  if (!mapping) return { table, key: partitionKey(tenant, values) };
  const key = renderAll(
    mapping,
    mapping.key,
    toItem({ ...Object.fromEntries(keyFields.map((field, position) => [field, values[position]])), [TENANT]: tenant }),
    true,
  ) as Item;
  return foreignAddress(table, mapping, key, () => []);
}

export async function auditRowsAt({ database, audit }: Runtime, partition: string, sort?: string): Promise<Item[]> {
  const found: Item[] = [];
  let start: Item | undefined;
  do {
    const { items, next } = await withRetries(DEFAULT_RETRY, () =>
      database.query({
        TableName: audit.table,
        KeyConditionExpression: sort === undefined ? "#p = :p" : "#p = :p AND #s = :s",
        ExpressionAttributeNames: { "#p": "_pk", ...(sort !== undefined && { "#s": "_sk" }) },
        ExpressionAttributeValues: toItem({ ":p": partition, ":s": sort }),
        ScanIndexForward: false,
        ConsistentRead: true,
        ExclusiveStartKey: start,
      }),
    );
    found.push(...items);
    start = next;
  } while (start);
  return found;
}

/** An item as it is stored now, and where each chain of its changes ends: the present one, and one for each time that it was deleted. */
export async function livesOf(
  runtime: Runtime,
  entity: DescribedEntity,
  tenant: string,
  address: Address,
): Promise<{ live: Opened | undefined; gap: Break | undefined; lives: (string | undefined)[] }> {
  const [stored, deletions] = await Promise.all([
    withRetries(DEFAULT_RETRY, () => new Snapshot(runtime.database).read(address)),
    auditRowsAt(runtime, deletionsKey(entity.mapping?.name ?? entity.name, address.key)),
  ]);
  const opened = stored && openStored(entity, stored);
  const live = opened?.tenant === tenant ? opened : undefined;
  const { previous, gap } = linkOf(live && stored, spelledFields(live?.item));
  return { live, gap, lives: [previous, ...deletions.map(({ lastChange }) => lastChange?.S)] };
}

/** The commands that changed an item. It reads one row for each, whatever the size of the audit. */
export async function historyOf(
  runtime: Runtime,
  entity: DescribedEntity,
  {
    tenant,
    key,
    limit,
    from,
  }: {
    readonly tenant: string;
    readonly key: readonly string[];
    readonly limit: number;
    readonly from?: string | undefined;
  },
): Promise<History> {
  const { settings } = runtime;
  const query = (partition: string, sort?: string): Promise<Item[]> => auditRowsAt(runtime, partition, sort);
  const { live, gap, lives } = await livesOf(runtime, entity, tenant, addressFor(runtime, entity, tenant, key));
  const [past, resumeAt] = from?.split(" ") ?? [];

  const entries: HistoryEntry[] = [];
  let since: Break | undefined = from === undefined ? gap : undefined;
  const history = (next?: string): History => ({ item: live && showItem(runtime, entity, live), since, entries, next });
  const firstLife = past === undefined ? 0 : Math.max(0, lives.length - Number(past));
  for (let life = firstLife; life < lives.length; life++) {
    for (let pointer = (life === firstLife && resumeAt) || lives[life]; pointer !== undefined; ) {
      if (entries.length === limit) return history(`${lives.length - life} ${pointer}`);
      const [shard = "", sort = "", number] = pointer.split("/");
      // In an existing table, the change may have been made through another entity on the same item.
      const isIt = (change: ItemChange): boolean => change.number === Number(number);
      const entry = (await query(shard, sort)).flatMap(decodeAuditEntries).find(({ changes }) => changes?.some(isIt));
      const change = entry?.changes?.find(isIt);
      if (!entry || !change) {
        const [erased] = await query(erasedKey(shard, sort), number);
        const isOld =
          Date.parse(sort.split("#")[0] ?? "") + (settings.auditDays ?? Number.POSITIVE_INFINITY) * DAY < runtime.now();
        const why = isOld && !erased ? "retention" : "erasure";
        const newer = entries.pop();
        if (newer) entries.push({ ...newer, precededBy: why });
        else since = why;
        pointer = erased?.previous?.S;
        continue;
      }
      entries.push({
        ...entry,
        change,
        precededBy: change.gap ?? (change.previous === undefined ? "created" : undefined),
      });
      pointer = change.previous;
    }
  }
  return history();
}
