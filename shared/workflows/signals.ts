import type { WorkflowParts } from "../definitions/workflow-parts.ts";
import type { LiveRun } from "../receipts/moves/runs.ts";
import { isSignal, type Signal } from "../receipts/moves/signals.ts";
import type { ReceiptEvent } from "../receipts/receipt-events.ts";
import type { ReceivedSignal, RunRecord, Wait } from "../receipts/run-record.ts";
import { own } from "../values/json-value.ts";
import { type KeyRow, namesInLine, signalId, writeKey } from "./key-row.ts";
import { checkSignal } from "./signal-data.ts";
import type { WorkflowCommit } from "./workflow-commit.ts";

// How a run takes its signals, and what becomes of those that it does not.

export const TOO_LATE: ReceiptEvent = { type: "unused", why: "no run waited for it in time" };
export const RUN_ENDED: ReceiptEvent = { type: "unused", why: "its run had ended" };

/** How many signals one commit cancels. Each takes two items. */
const CLEARED_AT_ONCE = 20;

/** A key's line of signals, as one commit goes through it. */
export class Line {
  row: KeyRow;
  readonly #commit: WorkflowCommit;
  readonly #key: string;

  constructor(commit: WorkflowCommit, key: string, row: KeyRow) {
    this.#commit = commit;
    this.#key = key;
    this.row = row;
  }

  pass(name: string): void {
    this.row = { ...this.row, passed: { ...this.row.passed, [name]: (own(this.row.passed, name) ?? 0) + 1 } };
    writeKey(this.#commit, this.#key, this.row);
  }

  /** The oldest signal of this name that is still in line. */
  async first(name: string): Promise<Signal | undefined> {
    while (namesInLine(this.row).includes(name) && this.#commit.hasRoom(3)) {
      const position = (own(this.row.passed, name) ?? 0) + 1;
      const receipt = await this.#commit.receipt(signalId({ key: this.#key, epoch: this.row.epoch, name, position }));
      if (isSignal(receipt)) return receipt;
      this.pass(name);
    }
    return undefined;
  }
}

/** Ends the run's wait with the oldest signal that it waits for, if one was sent in time. */
export async function takeSignal(
  commit: WorkflowCommit,
  workflow: WorkflowParts,
  { id }: LiveRun,
  run: RunRecord,
): Promise<RunRecord> {
  const { signals, since, until = Number.POSITIVE_INFINITY } = run.wait as Wait;
  const row = run.key && Object.keys(signals).length > 0 ? await commit.row<KeyRow>(run.key) : undefined;
  if (!row || !run.key) return run;
  const line = new Line(commit, run.key, row);
  let oldest: { signal: Signal; data: Omit<ReceivedSignal, "turn"> } | undefined;
  for (const name of Object.keys(signals))
    for (let signal = await line.first(name); signal; signal = await line.first(name)) {
      const isLate = signal.acceptedAt + workflow.keepSignalsMs < since;
      const data = isLate ? await commit.apply(signal, TOO_LATE) : await checkSignal(commit, workflow, signal);
      if (!data) continue;
      if (!oldest || signal.signal.order < oldest.signal.signal.order) oldest = { signal, data };
      break;
    }
  // One that was not reached may be older.
  if (commit.isFull) return run.hasSignals ? run : { ...run, hasSignals: true };
  // Senders' clocks differ, so a later signal may seem to be in time when the oldest is not. It must not overtake.
  if (!oldest || oldest.signal.acceptedAt > until) return run;

  const { signal, data } = oldest;
  line.pass(data.name);
  await commit.apply(signal, { type: "taken", by: id });
  return {
    ...run,
    stage: own(signals, data.name) as string,
    wait: undefined,
    // A run that wakes itself has waited for nothing.
    ...(!signal.signal.isOwn && { streak: 0, paging: undefined }),
    received: { ...data, turn: run.turn + 1 },
    hasSignals: namesInLine(line.row).length > 0 || undefined,
  };
}

/**
 * Frees the key of a run that is ending. What is still in line was meant for this run, so no later one gets it. However long
 * the line, this takes one commit: the row says how far it went, and what is not cancelled now cancels itself.
 */
export async function releaseKey(
  commit: WorkflowCommit,
  { reuseKeys }: WorkflowParts,
  { id }: LiveRun,
  key: string,
): Promise<void> {
  const row = await commit.row<KeyRow>(key);
  if (row?.run !== id) return;
  const names = namesInLine(row);
  const { sent } = row;
  const ended = { ...row, run: undefined, last: id, passed: sent, stale: sent, isUsed: !reuseKeys || undefined };
  for (const name of names) {
    const most = Math.ceil(CLEARED_AT_ONCE / names.length);
    await clearStale(commit, key, ended, name, (own(row.passed, name) ?? 0) + 1, most);
  }
  writeKey(commit, key, ended);
}

/** Cancels some signals of a run that has ended, and has the next of them go on with that. */
export async function clearStale(
  commit: WorkflowCommit,
  key: string,
  { epoch, stale }: KeyRow,
  name: string,
  from: number,
  most: number = CLEARED_AT_ONCE,
): Promise<void> {
  const left = (own(stale, name) ?? 0) - from + 1;
  const ids = Array.from({ length: Math.min(left, 100) }, (_, n) => signalId({ key, epoch, name, position: from + n }));
  await commit.load(ids);
  let cleared = 0;
  for (const id of ids) {
    if (!isSignal(await commit.runtime.receipts.look(commit.unit, id))) continue;
    if (!commit.fits(2)) return;
    const signal = (await commit.receipt(id)) as Signal;
    const handsOn = cleared++ === most || !commit.fits(3);
    await commit.apply(signal, handsOn ? { type: "kept", until: commit.now } : RUN_ENDED);
    if (handsOn) return;
  }
}
