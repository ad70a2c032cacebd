import type { Entity } from "../../definitions/entity.ts";
import type { Fields } from "../../values/json-value.ts";
import { SECOND } from "../../values/time.ts";

/** When an item expires, in epoch milliseconds. */
export function expiryOf({ expiresAt }: Entity, value: Fields | undefined): number | undefined {
  const time = expiresAt === undefined ? undefined : value?.[expiresAt];
  return time instanceof Date ? time.getTime() : undefined;
}

export function hasExpired(entity: Entity, value: Fields, now: number): boolean {
  return (expiryOf(entity, value) ?? Number.POSITIVE_INFINITY) <= now;
}

/** For DynamoDB's time to live. */
export function expiryInSeconds(entity: Entity, value: Fields): number | undefined {
  const time = expiryOf(entity, value);
  return time === undefined ? undefined : Math.ceil(time / SECOND);
}
