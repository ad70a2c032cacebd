import { isDeepStrictEqual } from "node:util";
import { DeleteItemCommand } from "@aws-sdk/client-dynamodb";
import { DEFAULT_RETRY, decodeAuditEntries } from "../../shared/internal/definitions.ts";
import { GUARD_PREFIX, type Item, Snapshot, UnitOfWork, withRetries } from "../../shared/internal/runtime.ts";
import type { AuditEntry } from "../../shared/internal/types.ts";
import type { ItemChange } from "../../shared/internal/values.ts";
import { UserError } from "../user-error.ts";
import { rewriteAuditRow } from "./erase-audit.ts";
import { forgetInJob, hasFinding, jobOf, type Named } from "./erase-findings.ts";
import { type Pass, receiptsToEmpty } from "./erasure-pass.ts";
import {
  type ItemSubject,
  itemNamed,
  type NamedItem,
  placeOf,
  type Records,
  recordsOf,
  withOuter,
} from "./item-records.ts";

/** What each piece of work was run, sent or published by. */
function causesIn(entries: readonly AuditEntry[], { receipts }: Records): Map<string, string> {
  const causes = new Map<string, string>();
  // An event has no entry, and its receipt expires. An outer command's entry lists its inner commands' messages too.
  for (const isInner of [false, true])
    for (const { id, via, messages = [] } of entries)
      if ((via === "run") === isInner) for (const message of messages) causes.set(message, id);
  for (const { id, causationId } of entries) if (causationId) causes.set(id, causationId);
  for (const [id, { causationId }] of receipts) if (causationId?.S) causes.set(id, causationId.S);
  return causes;
}

/** Erases an item's values, and the inputs and results of its commands and of all that they set off. */
export async function eraseItem(pass: Pass, subject: ItemSubject): Promise<void> {
  const { runtime, client } = pass.estate;
  const { receiptsTable, auditTable } = runtime.settings;
  const item = itemNamed(pass.estate, subject);
  const records = await recordsOf(pass, item, subject);
  const { receipts, audit, changes, commands, mentions } = records;
  const isItsOwn = (row: Item, { number }: ItemChange): boolean => changes.has(`${placeOf(row)}/${number}`);
  const entries = [...audit.values()].flatMap(decodeAuditEntries);
  const unknown = subject.include?.find((id) => !receipts.has(id) && !entries.some((entry) => entry.id === id));
  if (unknown !== undefined) throw new UserError(`nothing is recorded for the command "${unknown}"`);

  const otherChanges = [...audit.values()].flatMap((row) =>
    decodeAuditEntries(row).flatMap(({ id, changes = [] }) =>
      changes.filter((change) => !isItsOwn(row, change)).map(({ entity }) => ({ id, entity })),
    ),
  );
  // Work that has changed another item of the entity is that item's, as in a batch or a fan-out.
  const ofOthers = withOuter(
    new Set(otherChanges.filter(({ entity }) => entity === item.entity.name).map(({ id }) => id)),
    entries,
  );
  const causes = causesIn(entries, records);
  const effects = Map.groupBy(causes.keys(), (id) => causes.get(id));
  const ids = new Set(commands);
  for (const id of ids) for (const effect of effects.get(id) ?? []) if (!ofOthers.has(effect)) ids.add(effect);

  const erasedIn = (row: Item): AuditEntry[] =>
    decodeAuditEntries(row).map((entry) => {
      if (!ids.has(entry.id)) return entry;
      const { input, reason, stack, changes, ...kept } = entry;
      const emptied = changes?.map((change) => {
        const { before, after, ...rest } = change;
        return isItsOwn(row, change) ? { ...rest, key: JSON.stringify(item.mark) } : change;
      });
      return { ...kept, ...(emptied && { changes: emptied }), isItemErased: true };
    });
  const isNamed = ({ key, tenant }: Named): boolean => key === item.address.key && tenant === item.tenant;

  // The audit goes last, since it is the way to the receipts.
  await pass.through(
    receiptsToEmpty(
      runtime,
      ({ _pk }) => ids.has(_pk?.S ?? ""),
      (id) => subject.include?.includes(id) === true,
    ),
    receipts.values(),
  );
  await pass.through(
    {
      table: receiptsTable,
      async kindOf(row) {
        // A dry run notes the owner of each unique value.
        const isNoted = hasFinding(row, isNamed) || row.owner?.S === item.address.key;
        if (!isNoted && row.cursor?.S !== item.address.key) return undefined;
        const job = await jobOf(runtime, row._pk?.S ?? "");
        return job?.table === item.address.table && (isNoted || job.isCancelled) ? "findings of jobs" : undefined;
      },
      erase: ({ _pk, owner }) =>
        owner
          ? client.send(new DeleteItemCommand({ TableName: receiptsTable, Key: { _pk } as Item }))
          : forgetInJob(runtime, _pk?.S ?? "", isNamed),
    },
    receipts.values(),
  );
  if (!records.isStored && !item.entity.mapping) await eraseGuards(pass, item);
  await pass.through(
    {
      table: auditTable,
      kindOf: (row) => (isDeepStrictEqual(erasedIn(row), decodeAuditEntries(row)) ? undefined : "audit entries"),
      erase: (row) => rewriteAuditRow(client, auditTable, row, erasedIn(row)),
    },
    audit.values(),
  );

  const before = new Set([...commands, ...records.signallers]);
  for (const id of before) before.add(causes.get(id) ?? id);
  const senders = entries.filter(({ id, input }) => before.has(id) && input !== undefined).map(({ id }) => id);
  pass.related = [...new Set([...senders, ...mentions])].filter((id) => !ids.has(id)).sort();
  if (records.isStored)
    pass.unreachable.unshift("the item itself, which is still stored; delete it with a command, and run this again");
  if (changes.size === 0)
    pass.unreachable.unshift("any history under another spelling: no change has this key, as the audit shows keys");
  pass.unreachable.push(
    "commands that did not change it, such as those that were rejected, have failed, are waiting or signalled its runs, and any that Onceward's first release ran",
    "hashes of its key and of the erased inputs, and its key as a caller's id or in a job that is under way",
  );
  const { name, keyFields, sensitive } = item.entity;
  if (keyFields.some((field) => sensitive.includes(field)))
    pass.unreachable.push(
      "changes from before another writer replaced or deleted it, since their entries do not say its key",
    );
  if ([...ofOthers].some((id) => !ids.has(id) && ids.has(causes.get(id) ?? "")))
    pass.unreachable.push(`work that its commands set off, and that changed other items of ${name}`);
  pass.leaves("the history of another item, if another writer copied it from", [...records.originals]);
  const written = otherChanges.filter(({ id }) => ids.has(id)).map(({ entity }) => entity);
  pass.leaves("what its commands wrote to other items, and to their histories, in", [...new Set(written)].sort());
  const grouped = pass.estate.entities.filter(({ totals }) => totals?.some(({ by }) => by.length > 0));
  pass.leaves(
    "any of its values that name a total's group, in a job's findings, and in the total until the group is empty and you run a backfill of",
    grouped.map(({ name }) => name),
  );
}

/** A command frees an item's unique values when it deletes it. Another writer does not, and their rows name its key. */
function eraseGuards(pass: Pass, { entity, address }: NamedItem): Promise<void> {
  const isOwn = (row: Item | undefined): boolean =>
    row?.owner?.S === address.key && !!row._pk?.S?.startsWith(GUARD_PREFIX);
  return pass.through({
    table: address.table,
    kindOf: (row) => (isOwn(row) ? `unique values of ${entity.name}` : undefined),
    erase: ({ _pk }) =>
      withRetries(DEFAULT_RETRY, async () => {
        const unit = new UnitOfWork(new Snapshot(pass.estate.runtime.database));
        const guard = { table: address.table, key: _pk?.S ?? "" };
        if ((await unit.get(address)) || !isOwn(await unit.get(guard))) return;
        unit.delete(guard);
        await unit.commit();
      }),
  });
}
