import type { Debounce } from "../definitions/limits.ts";
import type { Execution } from "../execution/chain/command-state.ts";
import type { Unhandled } from "../execution/chain/outcome.ts";
import type { Receipt } from "../receipts/receipt.ts";
import { isStalled } from "../receipts/receipt.ts";
import { cameAt, isLeftToSweeper, MAX_QUEUE_DELAY } from "../receipts/timing.ts";
import { DAY, SECOND } from "../values/time.ts";
import { callOut } from "./calls.ts";
import { holding } from "./holds.ts";
import { keyOf } from "./keys.ts";
import { changeRows, changeTogether, type Rows } from "./rows.ts";

// A key has at most two inputs: one whose wait is over, and the last to come. The last never starts before the other has ended.

/** It is written when the work has been validated, so bad input replaces nothing. */
interface DebounceRow {
  readonly tenant: string | undefined;
  readonly last: string;
  readonly came: number;
  /** When the first of those that it stands for came. */
  readonly since: number;
  readonly dueAt: number;
  /** Once its wait is over, whatever comes next begins a new one. */
  readonly isOver: boolean;
  /** Until then, the input before it whose wait was over. */
  readonly before?: string | undefined;
  /** When the latest input whose wait is over came. */
  readonly ran?: number | undefined;
  /** Set once an input has gone past a failed one, which may be replayed at any time. The row then never expires. */
  readonly isKept?: boolean | undefined;
  readonly expiresAt: number | undefined;
}

interface Decided {
  readonly outcome: Unhandled | undefined;
  readonly replaces?: string | undefined;
}

/** How a try with no outcome has ended is written only after the next input has been sent for. */
const RECORDED_IN_MS = 2 * SECOND;

const rowKey = (execution: Execution, { by = "tenant" }: Debounce): ReturnType<typeof keyOf> =>
  keyOf(execution, { by }, "debounce");

/** Gives nothing if the work may start now. */
export async function debounce(execution: Execution, limit: Debounce): Promise<Unhandled | undefined> {
  const { runtime } = execution;
  const { id } = rowKey(execution, limit);
  const { outcome, replaces } = await changeTogether<Execution, Decided>(
    runtime,
    { rows: [id], as: id },
    execution,
    async (rows, all) => {
      const answers: Decided[] = [];
      for (const each of all) answers.push(await decide(each, limit, rows));
      return answers;
    },
  );
  // If this is missed, the earlier one finds out when its own time comes.
  if (replaces !== undefined) await runtime.receipts.change(replaces, { type: "replaced" });
  return outcome;
}

async function decide(execution: Execution, limit: Debounce, rows: Rows): Promise<Decided> {
  const { runtime, draft } = execution;
  const { receipts } = runtime;
  const { seconds, maxSeconds = Number.POSITIVE_INFINITY } = limit;
  const [{ id: rowId, tenant }, came] = [rowKey(execution, limit), cameAt(draft)];
  const found = await rows.read<DebounceRow>(rowId);
  const now = runtime.now();
  // An input that its message carries has no receipt until it has been held, or has run. An old one's may have expired.
  const isRecent = (time = 0): boolean => now - time < DAY;
  const dueFrom = (since: number): number => Math.ceil(Math.min(came + seconds * SECOND, since + maxSeconds * SECOND));
  let [row, replaces]: [DebounceRow, string?] = [found as DebounceRow];

  if (found && found.last !== draft.id) {
    // Its wait is over, and another limit has held it. If each later input replaced it, none might ever run.
    const isHeld = draft.held !== undefined && draft.held.by !== "debounce";
    if (isHeld && found.before === draft.id && !found.isOver) return { outcome: undefined };
    // Messages come in any order. Of two that came together, the one that has already waited is the earlier.
    const hasWaited = (await receipts.look(execution.snapshot, draft.id))?.cameAt !== undefined;
    if (found.came > came || (hasWaited && found.came === came)) return { outcome: holding("replaced") };
  }
  if (found?.last !== draft.id) {
    const waiting = found && !found.isOver ? await receipts.look(rows.unit, found.last) : undefined;
    if (found && !found.isOver && (waiting ? waiting.status === "queued" : isRecent(found.came))) replaces = found.last;
    const since = found && replaces !== undefined ? found.since : came;
    const dueAt = dueFrom(since);
    const before = found?.isOver ? found.last : found?.before;
    const isKept = found?.isKept || waiting?.status === "failed" || undefined;
    row = { tenant, last: draft.id, came, since, dueAt, isOver: false, before, ran: found?.ran, isKept, expiresAt: 0 };
  }
  // The settings may have changed while it waited.
  if (!row.isOver && row.dueAt !== dueFrom(row.since)) row = { ...row, dueAt: dueFrom(row.since) };
  let until = row.dueAt;
  if (until <= now && !row.isOver) {
    const before = row.before === undefined ? undefined : await standAside(execution, rows, row.before);
    // Whoever ends it sends for this one. This look is for when that is missed, or an operator ends it.
    if (before ? isUnderWay(before) : row.before !== undefined && isRecent(row.ran)) {
      // One that is back from an error steps aside at once, and may find no one to send for until this wait is written.
      const mayLast = !before || before.held || before.steps;
      until = now + Math.min(Math.max(mayLast ? now - row.dueAt : 0, 5 * SECOND), MAX_QUEUE_DELAY);
    } else {
      const isKept = row.isKept || before?.status === "failed" || undefined;
      row = { ...row, isOver: true, before: undefined, ran: came, isKept };
    }
  }
  const next: DebounceRow = { ...row, expiresAt: row.isKept ? undefined : receipts.expiry() + seconds };
  if (row !== found) await rows.write(rowId, next, execution);
  const hasMessage = row.dueAt > now ? undefined : false;
  return { outcome: row.isOver ? undefined : holding({ by: "debounce", until, hasMessage }), replaces };
}

/** Whether it may yet have an effect. A run that has started is no longer an input. */
function isUnderWay({ status, steps, run }: Receipt): boolean {
  return !run && (status === "queued" || (status === "failed" && steps !== undefined));
}

/**
 * Replaces an input that is waiting to be tried again. One whose time has come may be running with no claim.
 * The commit checks one that has failed, in case it is being replayed.
 */
async function standAside(
  { runtime: { receipts, now } }: Execution,
  { unit }: Rows,
  id: string,
): Promise<Receipt | undefined> {
  const found = await receipts.look(unit, id);
  if (!found || !isStalled(found) || found.run || found.steps) return found;
  if (found.retryAt !== undefined && found.retryAt <= now()) return found;
  return (await receipts.apply(unit, await receipts.get(unit, id), { type: "replaced" })).receipt;
}

/** Sends for the input that has been waiting for this one to end. A second message could start it twice. */
export async function wakeNext(execution: Execution, limit: Debounce, hasOutcome: boolean): Promise<void> {
  const { runtime, draft } = execution;
  const row = await changeRows(runtime, (rows) => rows.read<DebounceRow>(rowKey(execution, limit).id));
  if (row?.before !== draft.id || row.dueAt > runtime.now()) return;
  const [next] = await runtime.receipts.read([row.last]);
  if (next?.status === "queued" && next.held?.by === "debounce" && isLeftToSweeper(next))
    await callOut(runtime, next, runtime.now() + (hasOutcome ? 0 : RECORDED_IN_MS));
}
