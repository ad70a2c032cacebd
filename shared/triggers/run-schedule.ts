import { DEFAULT_RETRY } from "../definitions/operation.ts";
import type { Schedule } from "../definitions/triggers/schedule.ts";
import { isPending } from "../receipts/receipt.ts";
import { fromItem, toItem } from "../store/attributes.ts";
import { checkFormat, FORMAT } from "../store/format.ts";
import { withRetries } from "../store/retryable-error.ts";
import { Snapshot } from "../store/snapshot.ts";
import { UnitOfWork } from "../store/unit-of-work.ts";
import { digest } from "../values/ids.ts";
import { DAY, MINUTE } from "../values/time.ts";
import type { Inlet } from "./map-incoming.ts";
import { mapIncoming } from "./map-incoming.ts";
import { acceptanceOf, setAside, takeIn } from "./take-in.ts";

// A schedule's row says how far its ticks have been dealt with. It is written in the commit that accepts them, so it
// does not matter how often, how late or how many times at once this runs.

interface Cursor {
  /** The schedule that it is for. A changed one has missed nothing. */
  readonly when: string;
  readonly through: number;
  /** The commands of the last tick. */
  readonly last: readonly string[];
}

/** A tick that has waited longer has been missed. */
const ON_TIME = 5 * MINUTE;
const MAX_TICKS = 20;

/** The first ticks after a time. */
function firstTicks({ ticks }: Schedule, after: number, now: number, count: number): number[] {
  const found: number[] = [];
  for (let from = after; from < now && found.length < count; from += DAY)
    found.push(...ticks(from, Math.min(from + DAY, now)));
  return found.slice(0, count);
}

function latestTick({ ticks }: Schedule, after: number, now: number): number[] {
  for (let until = now; until > after; until -= DAY) {
    const found = ticks(Math.max(after, until - DAY), until);
    if (found.length > 0) return found.slice(-1);
  }
  return [];
}

/** Accepts the ticks that are due, as the schedule's `missed` and `overlap` say. Resolves to whether it accepted any. */
export function runSchedule(
  inlet: Inlet,
  policy: Pick<Schedule, "missed" | "overlap"> = inlet.trigger as Schedule,
): Promise<boolean> {
  const { runtime, operation, label } = inlet;
  const { receipts } = runtime;
  const schedule = inlet.trigger as Schedule;
  const when = JSON.stringify(schedule.wiring);
  const address = receipts.address(`${operation.name}.schedule.${digest(label)}`);
  return withRetries(DEFAULT_RETRY, async () => {
    const unit = new UnitOfWork(new Snapshot(runtime.database));
    const now = runtime.now();
    const stored = fromItem((await unit.get(address)) ?? {}) as Partial<Cursor> & { _format?: number };
    checkFormat(`the schedule of ${operation.name}`, stored._format);
    const isKnown = stored.when === when;
    const { last = [] } = stored;
    const after = isKnown ? (stored.through as number) : now - MINUTE;
    const [first] = firstTicks(schedule, after, now, 1);
    const advance = (through: number, ids: readonly string[]): Promise<void> => {
      unit.put(address, toItem({ _format: FORMAT, when, through, last: ids }));
      return unit.commit();
    };
    if (first === undefined) {
      if (!isKnown || now - after > DAY) await advance(now, last);
      return false;
    }
    if (!policy.overlap && (await receipts.read(last)).some((receipt) => receipt && isPending(receipt))) return false;

    const count = policy.overlap ? MAX_TICKS : 1;
    const waiting = firstTicks(schedule, policy.missed === "all" ? after : Math.max(after, now - ON_TIME), now, count);
    const due = waiting.length === 0 && policy.missed === "latest" ? latestTick(schedule, after, now) : waiting;
    if (due[0] !== first)
      runtime.log({
        level: "warn",
        message: "ticks were missed",
        name: operation.name,
        trigger: label,
        since: new Date(first).toISOString(),
      });
    let [through, ids] = [now, last];
    for (const [position, tick] of due.entries()) {
      const incoming = { body: new Date(tick).toISOString() };
      const { drafts, unmapped } = await mapIncoming(inlet, incoming);
      const accepted = unit.child();
      for (const draft of drafts) {
        const current = await receipts.get(accepted, draft.id);
        receipts.apply(accepted, current, await acceptanceOf(inlet, accepted, current, draft));
      }
      const fits = accepted.fits(unit);
      if (!fits && position > 0) break;
      if (fits) accepted.keep();
      // A tick that asks for more commands than one commit holds has them accepted one by one.
      if (!fits) await takeIn(inlet, incoming);
      else if (unmapped) await setAside(inlet, incoming, unmapped);
      [through, ids] = [tick, drafts.map(({ id }) => id)];
    }
    await advance(through, ids);
    return due.length > 0;
  });
}
