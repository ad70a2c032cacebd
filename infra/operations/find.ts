import { present } from "../../shared/internal/definitions.ts";
import { inCommit, type KeyRow, keyRowId, type Runtime } from "../../shared/internal/runtime.ts";
import { describeError, nameInId } from "../../shared/internal/values.ts";
import type { DescribedEntity } from "../build/described-entity.ts";
import type { Listed } from "../build/descriptor.ts";
import { entriesOfCorrelation } from "./audit-search.ts";
import { type RunSummary, summaryOf } from "./describe-run.ts";
import { historyOf } from "./history.ts";
import { workflowsIn } from "./list-runs.ts";

/** All that some text names. */
export interface Found {
  /** Commands, runs and signals. */
  readonly work: readonly RunSummary[];
  /** Each with the first command that has it. */
  readonly traces: readonly { readonly correlationId: string; readonly name: string; readonly at: number }[];
  /** One that has been deleted has no `json`. */
  readonly items: readonly FoundItem[];
  /** Where it could not look. */
  readonly notes: readonly string[];
}

interface FoundItem {
  readonly entity: string;
  readonly tenant: string;
  readonly key: Readonly<Record<string, string>>;
  readonly json: string | undefined;
}

interface Searched {
  readonly runtime: Runtime;
  listing(): Promise<readonly Listed[]>;
  entities(): Promise<readonly DescribedEntity[]>;
}

/** A key's row names its live run and the one before. Others are looked for among this many of an item's latest changes. */
const CHANGES = 20;

/** Looks some words up as each kind of id and key. It reads by key or by index, and never scans. */
export async function find(service: Searched, words: readonly string[], tenant: string | undefined): Promise<Found> {
  const { runtime } = service;
  const listing = await service.listing();
  const workflows = workflowsIn(listing);
  const typed = words.join(" ");
  const text = typed.trim();
  // Space around it was probably pasted by accident, but a key may have some.
  const spellings = [...new Set([text, typed])];
  const owner = runtime.settings.multiTenant ? tenant : "";
  const notes = owner === undefined ? ["A tenant's runs and items are found by key only if you give the tenant."] : [];
  const [items, changers]: [FoundItem[], string[]] = [[], []];

  const keyRows = workflows.flatMap(({ name, key }) =>
    key === undefined || owner === undefined ? [] : present(spellings.map((each) => keyRowId(name, owner, each))),
  );
  const lookIn = async (entity: DescribedEntity): Promise<void> => {
    const { name, keyFields, shared } = entity;
    const whose = shared ? "" : owner;
    const parts = words.length > 1 ? words : text.split(/\s+/);
    const keys = keyFields.length === 1 ? spellings.map((each) => [each]) : [parts];
    for (const key of keys) {
      if (whose === undefined || key.length !== keyFields.length) continue;
      const { item, entries } = await historyOf(runtime, entity, { tenant: whose, key, limit: CHANGES });
      const fields = Object.fromEntries(keyFields.map((field, position) => [field, key[position] ?? ""]));
      if (item || entries.length > 0) items.push({ entity: name, tenant: whose, key: fields, json: item?.json });
      // Every tenant's runs change a shared item.
      const own = entries.filter((entry) => owner === undefined || entry.tenant === owner);
      changers.push(...own.filter((entry) => workflows.some((each) => each.name === entry.name)).map(({ id }) => id));
    }
  };
  // An operator may have no right to the entities' tables, and an earlier release's stack does not describe them.
  const noting = (what: string) => (error: unknown) => notes.push(`${what} could not be read: ${describeError(error)}`);
  const [[first], rows] = await Promise.all([
    entriesOfCorrelation(runtime, text),
    inCommit(runtime, (commit) => Promise.all(keyRows.map((id) => commit.row<KeyRow>(id, true)))),
    service
      .entities()
      .then((all) => Promise.all(all.map((entity) => lookIn(entity).catch(noting(entity.name)))), noting("Items")),
  ]);
  const ids = new Set([
    ...(nameInId(text) ? [text] : []),
    ...present(rows.flatMap((row) => [row?.run, row?.last])),
    ...changers,
  ]);
  const receipts = present(await runtime.receipts.read([...ids]));
  if (nameInId(text) && receipts[0]?.id !== text)
    notes.push("No receipt has this id. If its command threw, or ran inside another, its trace may be in the audit.");
  if (keyRows.length > 0 && ids.size === 0 && items.length === 0 && !first)
    notes.push(
      'A run that "start" rejected is not found by its key. Search the audit for its workflow and its caller.',
    );
  return {
    work: receipts.map((receipt) => summaryOf(receipt, runtime.now(), listing)),
    traces: first ? [{ correlationId: text, name: first.name, at: first.at }] : [],
    items: items.sort((a, b) => a.entity.localeCompare(b.entity)),
    notes,
  };
}
