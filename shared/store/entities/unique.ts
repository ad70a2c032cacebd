import type { Entity } from "../../definitions/entity.ts";
import { EXPIRY } from "../../legacy/attribute-names.ts";
import { digest } from "../../values/ids.ts";
import type { Fields } from "../../values/json-value.ts";
import { present } from "../../values/schema/definition.ts";
import type { Item } from "../attributes.ts";
import { toItem } from "../attributes.ts";
import type { Address } from "../database.ts";
import { FORMAT } from "../format.ts";
import type { UnitOfWork } from "../unit-of-work.ts";
import { decodeEntity } from "./decode.ts";
import { normalized } from "./entity-keys.ts";
import { expiryInSeconds, expiryOf, hasExpired } from "./expiry.ts";
import { partitionKey, tenantOfItem } from "./keys.ts";
import { GUARD_PREFIX } from "./layout.ts";

// Each unique value has a guard: a row in the entity's table that names the item which holds the value. A guard counts
// only while that item is there and still has the value. So expiry, and writers that know nothing of guards, free it too.

type Rule = NonNullable<Entity["unique"]>[number];

/** One item's change, as its unique values see it. */
export interface Holder {
  readonly entity: Entity;
  readonly address: Address;
  readonly tenant: string;
  readonly now: number;
}

function guardKey({ name, fields, allTenants }: Rule, tenant: string, value: Fields | undefined): string | undefined {
  const parts = fields.map((field) => value?.[field]);
  if (parts.some((part) => part === undefined || part === null)) return undefined;
  return GUARD_PREFIX + digest(name, partitionKey(allTenants ? "" : tenant, parts));
}

/** A stored item with its unique values as a put would leave them. It may be older than a `.toLowerCase()`. */
export function asCompared(entity: Entity, value: Fields): Fields {
  const fields = (entity.unique ?? []).flatMap((rule) => rule.fields);
  return { ...value, ...Object.fromEntries(fields.map((field) => [field, normalized(entity, field, value[field])])) };
}

/** The keys of the guards that a stored item should have, by the name of their rule. */
export function guardsOf(entity: Entity, tenant: string, value: Fields): [rule: string, key: string][] {
  const compared = asCompared(entity, value);
  return (entity.unique ?? []).flatMap((rule) =>
    present([guardKey(rule, tenant, compared)]).map((key): [string, string] => [rule.name, key]),
  );
}

/** Another item that holds the value of this guard. */
async function rivalAt(
  unit: UnitOfWork,
  { entity, address, now }: Holder,
  rule: Rule,
  key: string,
): Promise<Item | undefined> {
  const owner = (await unit.get({ table: address.table, key }))?.owner?.S;
  const rival =
    owner === undefined || owner === address.key ? undefined : await unit.get({ table: address.table, key: owner });
  if (!rival) return undefined;
  const value = decodeEntity(entity, rival);
  const holds = [value, asCompared(entity, value)].some((each) => guardKey(rule, tenantOfItem(rival), each) === key);
  return holds && !hasExpired(entity, value, now) ? rival : undefined;
}

/** Another item has one of an item's unique values. */
export interface Clash {
  readonly rule: string;
  readonly rival: Item;
}

/**
 * Moves an item's guards from the values `before` to those `after`, or reports a clash and writes nothing. A value that
 * stays costs no read, unless `isFilling`: an item that is older than its rule has no guard yet.
 */
export async function moveGuards(
  unit: UnitOfWork,
  holder: Holder,
  before: Fields | undefined,
  after: Fields | undefined,
  isFilling = false,
): Promise<Clash | undefined> {
  const { entity, address, tenant, now } = holder;
  const guardAt = (key: string): Address => ({ table: address.table, key });
  const kept = after && !hasExpired(entity, after, now) ? after : undefined;
  // A guard expires with its item. And by another's clock, an item that is given longer may have lost its values already.
  const isRenewed = isFilling || expiryOf(entity, before) !== expiryOf(entity, after);
  const moves = (entity.unique ?? [])
    .map((rule) => ({ rule, from: guardKey(rule, tenant, before), to: guardKey(rule, tenant, kept) }))
    .filter(({ from, to }) => from !== to || isRenewed);
  await unit.snapshot.load(present(moves.flatMap(({ from, to }) => [from, to])).map(guardAt));
  for (const { rule, to } of moves) {
    const rival = to && (await rivalAt(unit, holder, rule, to));
    if (rival) return { rule: rule.name, rival };
  }
  const expiry = kept && expiryInSeconds(entity, kept);
  for (const { from, to } of moves) {
    if (from && from !== to && (await unit.get(guardAt(from)))?.owner?.S === address.key) unit.delete(guardAt(from));
    const guard = to && (await unit.get(guardAt(to)));
    if (!to || (guard && guard.owner?.S === address.key && guard[EXPIRY]?.N === expiry?.toString())) continue;
    unit.put(
      guardAt(to),
      toItem({ _format: FORMAT, _tenant: tenant || undefined, owner: address.key, [EXPIRY]: expiry }),
    );
  }
  return undefined;
}
