import type { Entity } from "../definitions/entity.ts";
import type { Runtime } from "../execution/create-runtime.ts";
import { hasExpired } from "../store/entities/expiry.ts";
import { fillAddress, fillRow, fillsIn, signaturesOf } from "../store/entities/fill-record.ts";
import { layoutOf } from "../store/entities/layout.ts";
import { guardsOf } from "../store/entities/unique.ts";
import { Snapshot } from "../store/snapshot.ts";
import { UnitOfWork } from "../store/unit-of-work.ts";
import { staleIndexes, visit } from "./refresh.ts";

/** A larger table is not read unasked. Its new rules wait for a backfill. */
const MAX_ITEMS = 1000;

/** Looks once at each index and unique rule that is new, and records whether every item is in it already. */
export async function checkFills({ database, settings, now }: Runtime, entity: Entity, table: string): Promise<void> {
  const unit = new UnitOfWork(new Snapshot(database));
  const address = fillAddress(settings.receiptsTable, entity.name);
  const known = fillsIn(await unit.get(address));
  const signatures = Object.entries(signaturesOf(entity));
  if (Object.keys(known).length === signatures.length && signatures.every(([, signature]) => signature in known))
    return;

  const { items, next } = await database.scan({ TableName: table, Limit: MAX_ITEMS });
  const rows = new Map(items.map((item) => [item._pk?.S, item]));
  const lacking = new Set<string>();
  for (const stored of items) {
    const at = layoutOf(entity).addressOf(table, stored);
    unit.snapshot.learn(at, stored);
    const item = await visit(unit.child(), entity, at, now());
    if (!item || hasExpired(entity, item.value, item.now)) continue;
    for (const index of staleIndexes(item)) lacking.add(`index ${index}`);
    for (const [rule, key] of guardsOf(entity, item.tenant, item.value))
      if (rows.get(key)?.owner?.S !== at.key) lacking.add(`unique ${rule}`);
  }
  unit.put(
    address,
    fillRow(
      Object.fromEntries(
        signatures.map(([rule, signature]) => [signature, known[signature] ?? (!next && !lacking.has(rule))]),
      ),
    ),
  );
  await unit.commit();
}
