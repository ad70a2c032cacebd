import { isDeepStrictEqual } from "node:util";
import type { Entity } from "../definitions/entity.ts";
import { EXPIRY } from "../legacy/attribute-names.ts";
import type { Item } from "../store/attributes.ts";
import type { Address } from "../store/database.ts";
import { decodeEntity, versionOf } from "../store/entities/decode.ts";
import { prepareEntity } from "../store/entities/encode.ts";
import { indexKeys } from "../store/entities/entity-keys.ts";
import { expiryInSeconds } from "../store/entities/expiry.ts";
import { indexAttributes } from "../store/entities/keys.ts";
import { layoutOf } from "../store/entities/layout.ts";
import { linkOf, MARK, spelledFields, withPointer } from "../store/entities/trail.ts";
import type { Clash, Holder } from "../store/entities/unique.ts";
import { asCompared, moveGuards } from "../store/entities/unique.ts";
import type { UnitOfWork } from "../store/unit-of-work.ts";
import type { Fields } from "../values/json-value.ts";
import { present } from "../values/schema/definition.ts";
import { fieldNames } from "../values/schema/survey.ts";

/** An item that a walk has come to. */
export interface Visited extends Holder {
  readonly stored: Item;
  readonly opened: Item;
  readonly value: Fields;
}

/** The item at an address as `unit` sees it, if it is one of this entity's. */
export async function visit(
  unit: UnitOfWork,
  entity: Entity,
  address: Address,
  now: number,
): Promise<Visited | undefined> {
  const stored = await unit.get(address);
  const found = stored && layoutOf(entity).open(stored);
  return (
    found && {
      entity,
      address,
      now,
      stored,
      tenant: found.tenant,
      opened: found.item,
      value: decodeEntity(entity, found.item),
    }
  );
}

/** The indexes in which the item is missing or misplaced. */
export function staleIndexes({ entity, tenant, stored, value }: Visited): string[] {
  return Object.keys(entity.table ? {} : entity.indexes).filter((index) => {
    const [names, keys] = [indexAttributes(index), indexKeys(entity, index, tenant, value)];
    return keys?.partition !== stored[names.partition]?.S || keys?.sort !== stored[names.sort]?.S;
  });
}

/** Stores an item as today's code would, if that would change its version, its expiry or its place in an index. */
export function refreshItem(unit: UnitOfWork, item: Visited): void {
  const { entity, address, tenant, stored, opened, value } = item;
  const isStale =
    staleIndexes(item).length > 0 ||
    versionOf(opened) < (entity.version ?? 1) ||
    (entity.expiresAt !== undefined && stored[EXPIRY]?.N !== expiryInSeconds(entity, value)?.toString());
  if (!isStale && !entity.table) return;
  const { key, replacing } = prepareEntity(entity, tenant, value);
  if (!entity.table && key !== address.key)
    throw new Error("its key fields no longer give the key that it is stored under");
  const next = layoutOf(entity).close({ tenant, item: replacing(opened) }, stored, true);
  const isFilled = (attribute: string): boolean =>
    attribute === MARK ||
    fieldNames(entity.schema).includes(attribute) ||
    isDeepStrictEqual(next[attribute], stored[attribute]);
  if (entity.table && Object.keys(next).every(isFilled)) return;
  // It is the same item in another form, so its history goes on unbroken.
  const { previous, gap } = linkOf(stored, spelledFields(opened));
  unit.put(
    address,
    previous && !gap ? withPointer(next, previous, spelledFields(layoutOf(entity).open(next)?.item)) : next,
  );
}

/** Gives an item the guards that it lacks. A rule on which it clashes does not stop the others. */
export async function fillGuards(unit: UnitOfWork, item: Visited): Promise<Clash[]> {
  const clashes: (Clash | undefined)[] = [];
  const compared = asCompared(item.entity, item.value);
  for (const rule of item.entity.unique ?? [])
    clashes.push(
      await moveGuards(unit, { ...item, entity: { ...item.entity, unique: [rule] } }, item.value, compared, true),
    );
  return present(clashes);
}
