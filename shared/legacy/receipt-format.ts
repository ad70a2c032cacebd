import type { Draft } from "../receipts/receipt.ts";
import { FORMAT } from "../store/format.ts";

/** Format 1, with something in it that releases 1 and 2 would misread. They refuse any format but 1. */
export const FENCED_FORMAT = 1.1;

/**
 * Old code that ran such work would call out under other tokens, or drop a trigger's entry. So until the work ends, its
 * receipt has a format that makes old code leave it to the new.
 */
export function formatOf({ scope, trigger }: Draft): number {
  return scope !== undefined || trigger?.entry ? FENCED_FORMAT : FORMAT;
}
