import { newCorrelationId, SECOND, sleep } from "../../shared/internal/values.ts";
import { eraseCaller } from "./erase-caller.ts";
import { eraseItem } from "./erase-item.ts";
import { eraseTenant } from "./erase-tenant.ts";
import { type Estate, FOLLOW_UP, Pass, type Tally } from "./erasure-pass.ts";
import { type ItemSubject, itemNamed } from "./item-records.ts";
import { commitNew } from "./jobs.ts";
import { auditOperator } from "./operator-audit.ts";

/** Whose data it is. With a caller, the tenant is the caller's own, wherever they have acted. */
export type Subject =
  | { readonly tenant: string; readonly caller?: undefined; readonly item?: undefined }
  | { readonly caller: string; readonly tenant?: string | undefined; readonly item?: undefined }
  | ItemSubject;

type Left = Pick<Pass, "unended" | "unreachable" | "related">;

const MAX_PASSES = 5;

async function passOver(estate: Estate, subject: Subject, erases: boolean, onRow: () => void): Promise<Pass> {
  const pass = new Pass(estate, erases, onRow);
  if (subject.item) await eraseItem(pass, subject);
  else if (subject.caller === undefined) await eraseTenant(pass, subject.tenant);
  else await eraseCaller(pass, subject.caller, subject.tenant);
  return pass;
}

/** What `erase` would find, and what it would leave. */
export async function survey(estate: Estate, subject: Subject, onRow: () => void): Promise<Left & { found: Tally }> {
  const { found, unended, unreachable, related } = await passOver(estate, subject, false, onRow);
  return { found: Object.fromEntries(found), unended, unreachable, related };
}

/**
 * Erases until a pass finds nothing, since work that was running may write more. `isComplete` is false if none did, or if
 * follow-up work is `left`.
 */
export async function erase(
  estate: Estate,
  subject: Subject,
  by: string,
  onRow: () => void,
): Promise<Left & { erased: Tally; left: number; isComplete: boolean }> {
  const { runtime } = estate;
  const name = subject.item ? "erase-item" : subject.caller === undefined ? "erase-tenant" : "erase-caller";
  const what = { name, by, correlationId: newCorrelationId(runtime.now()) };
  // An item's key may itself be what is to be forgotten.
  const about = subject.item
    ? { ...subject, item: { entity: subject.item.entity, ...itemNamed(estate, subject).mark } }
    : subject;
  const record = (more: object): Promise<void> =>
    commitNew(runtime, (unit) => auditOperator(runtime, unit, what, { ...about, ...more }));
  // Before as well as after, so that an erasure which is cut short is on record.
  await record({ stage: "begun" });
  const erased = new Map<string, number>();
  for (let passes = 1; ; passes++) {
    const { found, unended, unreachable, related } = await passOver(estate, subject, true, onRow);
    found.delete(FOLLOW_UP);
    for (const [kind, count] of found) erased.set(kind, (erased.get(kind) ?? 0) + count);
    if (found.size > 0 && passes < MAX_PASSES) {
      await sleep(SECOND);
      continue;
    }
    const left = unended.length;
    const result = { erased: Object.fromEntries(erased), left, isComplete: found.size + left === 0 };
    await record({ stage: "ended", ...result });
    return { ...result, unended, unreachable, related };
  }
}
