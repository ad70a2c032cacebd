import { digest } from "../values/ids.ts";
import type { Entry } from "./map-incoming.ts";

// A body that is kept as failed may have had some of its entries taken. It notes which, so that a replay adds the rest,
// and never one that has run, even if that one's receipt has expired or been erased since.

/** More would not fit in the receipt. */
const MAX_MARKS = 5000;

/** With no key, an entry is the same only at the same place in a list of the same length, with the same input. */
function markOf({ draft, unkeyed }: Entry, isValid: boolean): string {
  const same = unkeyed ? [String(unkeyed.siblings.length), isValid ? (draft.input ?? "") : ""] : [];
  return (unkeyed ? "u" : "k") + digest(draft.id, ...same).slice(0, 11);
}

export function takenMarks(entries: readonly Entry[]): string | undefined {
  if (entries.length > MAX_MARKS) return "u";
  return entries.map((entry) => markOf(entry, !entry.fault)).join(" ") || undefined;
}

/** The entries that were not taken. Nothing if there is no telling, because those with no key have changed. */
export function notTaken(entries: readonly Entry[], taken: string | undefined): Entry[] | undefined {
  const marks = new Set(taken?.split(" "));
  const left = entries.filter((entry) => !marks.delete(markOf(entry, true)) && !marks.delete(markOf(entry, false)));
  return [...marks].some((mark) => mark.startsWith("u")) ? undefined : left;
}
