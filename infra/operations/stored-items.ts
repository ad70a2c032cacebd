import { EXPIRY, identifyItem, madeAttributes, present, tenantOfItem } from "../../shared/internal/definitions.ts";
import type { Item, Opened, Runtime } from "../../shared/internal/runtime.ts";
import { GUARD_PREFIX, lineOf, MARK, RESERVED } from "../../shared/internal/runtime.ts";
import { own, parseTime, SECOND } from "../../shared/internal/values.ts";
import type { DescribedEntity } from "../build/described-entity.ts";
import { scanTable } from "./scan.ts";

// The CLI has none of a service's code, so it knows items only as they are stored.

export function tableNameOf({ settings }: Runtime, { name }: DescribedEntity): string {
  return settings.entityTables[name] as string;
}

/** Nothing if it is not one of this entity's items. */
export function openStored({ mapping, fields }: DescribedEntity, stored: Item): Opened | undefined {
  if (!mapping)
    return stored._pk?.S?.startsWith(GUARD_PREFIX) ? undefined : { tenant: tenantOfItem(stored), item: stored };
  const found = identifyItem(mapping, stored);
  const made = [MARK, ...madeAttributes(mapping)];
  const kept = Object.entries(stored).filter(([name]) => fields.includes(name) || !made.includes(name));
  return (
    found && {
      tenant: found.tenant,
      item: { ...found.values, ...Object.fromEntries(kept.filter(([name]) => !RESERVED.test(name))) },
    }
  );
}

export function hasExpiredAsStored({ expiresAt }: DescribedEntity, item: Item, now: number): boolean {
  if (expiresAt === undefined) return false;
  return (parseTime(own(item, expiresAt)?.S ?? "") ?? Number(item[EXPIRY]?.N) * SECOND) <= now;
}

/** Gives `write` an entity's items as lines of JSON. Resolves to their number. */
export async function exportItems(
  runtime: Runtime,
  entity: DescribedEntity,
  { tenant, withExpired = false }: { readonly tenant?: string | undefined; readonly withExpired?: boolean },
  write: (lines: string[]) => Promise<unknown>,
): Promise<number> {
  let count = 0;
  await scanTable(runtime, tableNameOf(runtime, entity), (items) => {
    const wanted = present(items.map((stored) => openStored(entity, stored))).filter(
      (found) =>
        found.tenant === (tenant ?? found.tenant) &&
        (withExpired || !hasExpiredAsStored(entity, found.item, runtime.now())),
    );
    count += wanted.length;
    return write(wanted.map((found) => lineOf(found, entity.hasCodecs, entity.mapping !== undefined)));
  });
  return count;
}
