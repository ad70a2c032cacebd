import { isDeepStrictEqual } from "node:util";
import type { Entity } from "../definitions/entity.ts";
import { EXPIRY } from "../legacy/attribute-names.ts";
import type { Item } from "../store/attributes.ts";
import type { Address } from "../store/database.ts";
import { decodeEntity, versionOf } from "../store/entities/decode.ts";
import { prepareEntity } from "../store/entities/encode.ts";
import { asCompared, indexKeys, sourceFieldsOf } from "../store/entities/entity-keys.ts";
import { expiryInSeconds } from "../store/entities/expiry.ts";
import { linkOf, MARK, spelledFields, withPointer } from "../store/entities/history-links.ts";
import { indexAttributes } from "../store/entities/keys.ts";
import { fittingItem, layoutOf, type Opened } from "../store/entities/layout.ts";
import type { Clash, Holder } from "../store/entities/unique.ts";
import { planGuards } from "../store/entities/unique.ts";
import type { UnitOfWork } from "../store/unit-of-work.ts";
import type { Fields } from "../values/json-value.ts";
import { fieldNames } from "../values/schema/survey.ts";
import { droppedIn, leftOverIn, withoutDropped } from "./dropped-fields.ts";
import type { Removal } from "./job-rows.ts";

/** An item that a walk has come to. */
export interface Visited extends Holder {
  readonly stored: Item;
  readonly opened: Item;
  readonly value: Fields;
}

/** A stored item, if it is one of this entity's. */
export function visitStored(
  entity: Entity,
  address: Address,
  stored: Item | undefined,
  now: number,
): Visited | undefined {
  const found = stored && layoutOf(entity).open(stored);
  if (!found) return undefined;
  const opened = fittingItem(entity.name, found);
  return { entity, address, now, stored, tenant: found.tenant, opened, value: decodeEntity(entity, opened) };
}

/** The indexes in which the item is missing or misplaced. */
export function staleIndexes({ entity, tenant, stored, value }: Visited): string[] {
  const asPut = asCompared(entity, value);
  return Object.keys(entity.table ? {} : entity.indexes).filter((index) => {
    const [names, keys] = [indexAttributes(index), indexKeys(entity, index, tenant, asPut)];
    return keys?.partition !== stored[names.partition]?.S || keys?.sort !== stored[names.sort]?.S;
  });
}

export function hasStaleExpiry({ entity, stored, value }: Visited): boolean {
  return !entity.table && stored[EXPIRY]?.N !== expiryInSeconds(entity, value)?.toString();
}

/**
 * Stores an item as today's code would, if that would change its version, its expiry or its place in an index, or if it holds
 * a dropped field that is named in `remove`. It gives the counts of what became of those.
 */
export function refreshItem(unit: UnitOfWork, item: Visited, remove: readonly string[] = []): Removal {
  const { entity, address, tenant, stored, opened, value } = item;
  const held = droppedIn(entity, opened, remove);
  const hasLeftOver = remove.length > 0 && leftOverIn(entity, stored).length > 0;
  const isStale =
    hasLeftOver ||
    held.paths.length > 0 ||
    staleIndexes(item).length > 0 ||
    versionOf(opened) < (entity.version ?? 1) ||
    hasStaleExpiry(item) ||
    // A default that is not stored could come out otherwise at the next read.
    sourceFieldsOf(entity).some((field) => value[field] !== undefined && !opened[field]);
  if (!isStale && !entity.table) return { removed: 0, cleared: Number(!held.hasOthers) };
  const { key, replacing } = prepareEntity(entity, tenant, value);
  if (!entity.table && key !== address.key)
    throw new Error("its key fields no longer give the key that it is stored under");
  const layout = layoutOf(entity);
  const whole = layout.close({ tenant, item: replacing(opened) }, stored, true);
  // An `upgrade` may need a field that is to go, so this comes after it.
  const upgraded = (layout.open(whole) as Opened).item;
  const { paths, hasOthers } = droppedIn(entity, upgraded, remove);
  const isRemoving = paths.length + held.paths.length > 0;
  const next = isRemoving || hasLeftOver ? withoutDropped(entity, whole, upgraded, paths) : whole;
  const removal = { removed: Number(isRemoving), cleared: Number(!hasOthers) };
  const isFilled = (attribute: string): boolean =>
    attribute === MARK ||
    (fieldNames(entity.schema).includes(attribute) && !stored[attribute]) ||
    isDeepStrictEqual(next[attribute], stored[attribute]);
  if (entity.table && Object.keys({ ...stored, ...next }).every(isFilled)) return removal;
  // It is the same item in another form, so its history goes on unbroken.
  const link = linkOf(stored, spelledFields(opened));
  unit.put(address, withPointer(next, link, spelledFields(layout.open(next)?.item)));
  return removal;
}

/** Gives an item the guards that it lacks. A rule on which it clashes does not stop the others. */
export async function fillGuards(unit: UnitOfWork, item: Visited): Promise<Clash[]> {
  const after = asCompared(item.entity, item.value);
  const moves = await planGuards(unit, item, { stored: item.stored, before: item.value, after, isFilling: true });
  await moves.apply();
  return moves.clashes;
}
