import { decodeAuditEntries, present, REDACTED } from "../../shared/internal/definitions.ts";
import type { Address, Item } from "../../shared/internal/runtime.ts";
import { deletionsKey, erasedKey } from "../../shared/internal/runtime.ts";
import type { AuditEntry } from "../../shared/internal/types.ts";
import { type Fields, type ItemChange, nameInId, own } from "../../shared/internal/values.ts";
import type { DescribedEntity } from "../build/described-entity.ts";
import { UserError } from "../user-error.ts";
import type { Estate, Pass } from "./erasure-pass.ts";
import { addressFor, auditRowsAt, livesOf } from "./history.ts";
import { scanTable } from "./scan.ts";
import { assertHasTenants } from "./stored-items.ts";

export interface ItemSubject {
  readonly item: { readonly entity: string; readonly key: readonly string[] };
  readonly tenant?: string | undefined;
  /** The ids of more commands to count as the item's own. */
  readonly include?: readonly string[] | undefined;
}

export interface NamedItem {
  readonly entity: DescribedEntity;
  readonly tenant: string;
  readonly address: Address;
  /** Stands for its key in what has been erased, so that a later erasure still finds that. */
  readonly mark: { readonly erased: string };
}

/** What the receipts and the audit hold of an item, and of all that shares a correlation id with that. */
export interface Records {
  readonly isStored: boolean;
  /** By their keys. An audit row's is `<shard>/<sort>`. */
  readonly receipts: Map<string, Item>;
  readonly audit: Map<string, Item>;
  /** Where each change to it is: a row's key, and the change's number. */
  readonly changes: Set<string>;
  /** The commands in its history, those that they ran inside, and those that the operator has included. */
  readonly commands: Set<string>;
  /** The commands that have its key somewhere in their input. That may be chance, so it only makes a list. */
  readonly mentions: Set<string>;
  /** The commands that sent signals to those in its history. An operator's signal stands for itself. */
  readonly signallers: Set<string>;
  /** The other items that its chain leads to. A writer that copies an item copies its pointer too. */
  readonly originals: Set<string>;
}

/** Only an item that is still being written needs more, and the next pass finds what is new. */
const MAX_ROUNDS = 6;

export function itemNamed({ runtime, entities }: Estate, { item, tenant, include = [] }: ItemSubject): NamedItem {
  const entity = entities.find(({ name }) => name === item.entity);
  if (!entity) throw new UserError(`no entity is named "${item.entity}"`);
  assertHasTenants(runtime, entity, tenant);
  if (tenant === undefined && runtime.settings.multiTenant && !entity.shared)
    throw new UserError("say whose item it is, with --tenant");
  if (!Array.isArray(include) || !include.every(nameInId))
    throw new UserError('include commands by their ids, as "onceward audit" shows them');
  const address = addressFor(runtime, entity, tenant ?? "", item.key);
  const [, erased = ""] = deletionsKey(entity.mapping?.name ?? entity.name, address.key).split("#");
  return { entity, tenant: tenant ?? "", address, mark: { erased } };
}

export const placeOf = ({ _pk, _sk }: Item): string => `${_pk?.S}/${_sk?.S}`;

/** Adds to `ids` the commands that they ran inside. */
export function withOuter(ids: Set<string>, entries: readonly AuditEntry[]): Set<string> {
  const outer = new Map(entries.filter(({ via }) => via === "run").map(({ id, causationId }) => [id, causationId]));
  for (const id of ids) ids.add(outer.get(id) ?? id);
  return ids;
}

/** Whether a change's key is the item's, if that can be told. In an existing table, it may have been made through another entity. */
function isKeyOf(
  { runtime, entities }: Estate,
  item: NamedItem,
  { entity: name, key }: ItemChange,
): boolean | undefined {
  const entity = entities.find((each) => each.name === name);
  if (!entity || key.includes(REDACTED)) return undefined;
  if ((entity.mapping?.name ?? name) !== (item.entity.mapping?.name ?? item.entity.name)) return false;
  if (key === JSON.stringify(item.mark)) return true;
  try {
    const fields = JSON.parse(key) as Fields;
    const texts = present(entity.keyFields.map((field) => own(fields, field))).map(String);
    return addressFor(runtime, entity, item.tenant, texts).key === item.address.key;
  } catch {
    // It was cut short, or is another erased item's.
    return undefined;
  }
}

/**
 * A change is found by its key, since a chain may be broken, and by the chain, since a key may be redacted. The tables are
 * read until they lead to nothing more, and only what may be the item's is held.
 */
export async function recordsOf(
  { estate, onRow }: Pass,
  item: NamedItem,
  { item: { key }, include = [] }: ItemSubject,
): Promise<Records> {
  const { runtime } = estate;
  const { live, gap, lives } = await livesOf(runtime, item.entity, item.tenant, item.address);
  const records: Records = {
    isStored: live !== undefined,
    receipts: new Map(),
    audit: new Map(),
    changes: new Set(),
    commands: new Set(include),
    mentions: new Set(),
    signallers: new Set(),
    originals: new Set(),
  };
  const { receipts, audit, changes, commands, mentions, signallers, originals } = records;
  /** Ids of commands, and correlation ids. */
  const wanted = new Set(include);
  const links = new Set(lives);
  /** The links that another writer has handled, and may have taken from another item. */
  const doubtful = new Set(gap ? lives.slice(0, 1) : []);
  const isHere = (tenant: string | undefined): boolean => item.entity.shared || tenant === item.tenant;
  const spellings = key.map((text) => {
    const escaped = RegExp.escape(JSON.stringify(text).slice(1, -1));
    // As a value, or as a record's key.
    return new RegExp(`[:,[]\\s*"?${escaped}"?\\s*[,}\\]]|[{,]\\s*"${escaped}"\\s*:`, "i");
  });
  const isLike = (json = ""): boolean => key.length > 0 && spellings.every((spelling) => spelling.test(json));
  /** The key of a change that differs from the one given, as by its case. */
  let likeKey: string | undefined;
  const isWanted = ({
    id = "",
    correlationId = "",
    tenant,
    input,
  }: Partial<Record<"id" | "correlationId" | "tenant" | "input", string | undefined>>): boolean => {
    if (isHere(tenant) && isLike(input)) mentions.add(id);
    return wanted.has(id) || wanted.has(correlationId);
  };
  const take = (row: Item, entry: AuditEntry, change?: ItemChange): void => {
    if (!isHere(entry.tenant)) return;
    if (change) changes.add(`${placeOf(row)}/${change.number}`);
    links.add(change?.previous);
    if (change?.gap) doubtful.add(change.previous);
    audit.set(placeOf(row), row);
    commands.add(entry.id);
    for (const id of [entry.id, entry.correlationId, row.id?.S ?? entry.id]) wanted.add(id);
  };

  for (let known = -1, round = 0; known < wanted.size && round < MAX_ROUNDS; round++) {
    known = wanted.size;
    // Work that has ended by this scan has its entry in the next.
    await scanTable(runtime, runtime.settings.receiptsTable, async (rows) => {
      for (const row of rows) {
        const { _pk, status, correlationId, causationId, tenant, input, findings, owner, wake, order, messages } = row;
        const about = { id: _pk?.S, correlationId: correlationId?.S, tenant: tenant?.S, input: input?.S };
        onRow();
        // A signal that a run has taken names it. One that was forwarded or replayed names its copy.
        if ((!order && commands.has(wake?.S ?? "")) || (!causationId && signallers.has(messages?.L?.[0]?.S ?? "")))
          for (const set of [signallers, wanted]) set.add(causationId?.S ?? _pk?.S ?? "");
        if (findings || owner?.S === item.address.key || (status && isWanted(about))) receipts.set(_pk?.S ?? "", row);
      }
    });
    await scanTable(runtime, runtime.settings.auditTable, async (rows) => {
      for (const row of rows) {
        onRow();
        for (const entry of decodeAuditEntries(row)) {
          for (const change of entry.changes ?? [])
            if (isKeyOf(estate, item, change)) take(row, entry, change);
            else if (change.entity === item.entity.name && isHere(entry.tenant) && isLike(change.key))
              likeKey = change.key;
          if (isWanted(entry)) audit.set(placeOf(row), row);
        }
      }
    });
    for (const link of links) {
      if (link === undefined || changes.has(link)) continue;
      const [shard = "", sort = "", number] = link.split("/");
      const [row] = await auditRowsAt(runtime, shard, sort);
      if (!row) links.add((await auditRowsAt(runtime, erasedKey(shard, sort), number))[0]?.previous?.S);
      const entries = row ? decodeAuditEntries(row) : [];
      const isIt = (change: ItemChange): boolean => change.number === Number(number);
      // A row that was too full has no changes.
      const entry = entries.find((each) => each.changes?.some(isIt)) ?? entries.at(-1);
      const change = entry?.changes?.find(isIt);
      if (change && doubtful.has(link) && isKeyOf(estate, item, change) === false) {
        if (isHere(entry?.tenant)) originals.add(`${change.entity} ${change.key}`);
      } else if (row && entry) take(row, entry, change);
    }
    const entries = [...audit.values()].flatMap(decodeAuditEntries);
    // Each try of one request may have a correlation id of its own.
    for (const id of withOuter(commands, entries)) wanted.add(id);
    for (const { id, correlationId } of entries) if (commands.has(id)) wanted.add(correlationId);
  }
  // The schema may have rewritten the key, and only the service has that.
  if (likeKey && !live && changes.size === 0)
    throw new UserError(`nothing is recorded under that key, but there is under ${likeKey}; spell it as it is stored`);
  return records;
}
