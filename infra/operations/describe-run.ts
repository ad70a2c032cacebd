import { REDACTED, statusDocument, statusOf } from "../../shared/internal/definitions.ts";
import { KEPT_SIGNAL, nameOf, type Receipt, type Runtime, waitingOf } from "../../shared/internal/runtime.ts";
import type { AuditEntry } from "../../shared/internal/types.ts";
import { fromJson, isPlainObject, own, replaceMarked } from "../../shared/internal/values.ts";
import type { Listed } from "../build/descriptor.ts";
import { entriesOfCorrelation } from "./audit-search.ts";
import { branchesOf } from "./branches.ts";
import { shownInput } from "./shown-input.ts";

/** A run, a signal or a command, as a list shows it. */
export interface RunSummary {
  readonly id: string;
  readonly tenant: string;
  readonly status: string;
  readonly stage: string | undefined;
  readonly startedAt: number;
  /** What it waits for, or why it has stopped, in words. */
  readonly note: string | undefined;
  /** The time that the note names. */
  readonly until: number | undefined;
  readonly isRun: boolean;
  /** These are without their secrets, and the last two are JSON. Work that has ended keeps no key or input. */
  readonly key: string | undefined;
  readonly input: string | undefined;
  readonly result: string | undefined;
}

export interface RunDetail extends RunSummary {
  /** The signals that would end its wait. */
  readonly awaits: readonly string[];
  /** Without its sensitive values. */
  readonly state: unknown;
  readonly undos: number;
  /** How many of its branches and undos have each status. */
  readonly branches: readonly { readonly command: string; readonly status: string; readonly count: number }[];
  /** Its latest audit entries, oldest first, and how many came before those. */
  readonly past: readonly AuditEntry[];
  readonly earlier: number;
}

const MAX_PAST = 100;
const timeOf = (ms: number): string => `${new Date(ms).toISOString().slice(0, 19)}Z`;

function noteOn(receipt: Receipt, now: number): string | undefined {
  const { run, signal, problem, lastError } = receipt;
  if (receipt.status === "failed") return lastError;
  if (receipt.status !== "queued") return problem && (problem.code === "signal-unused" ? problem.detail : problem.code);
  const waiting = waitingOf(receipt, now);
  const until = waiting.until === undefined ? [] : [timeOf(waiting.until)];
  const { fanOut, branches, closing, undos } = run ?? {};
  if (waiting.by) return until.length > 0 ? `held by its ${waiting.by} until ${until}` : "waits for a slot";
  if (signal) return `the signal "${signal.name}", kept until ${timeOf(receipt.dueAt)}`;
  if (waiting.signals)
    return `waits for ${[...waiting.signals.map((name) => `the signal "${name}"`), ...until].join(" or ")}`;
  if (waiting.for === "branches" && fanOut && branches) {
    const ended = branches.started - fanOut.live.length;
    return `waits for ${branches.command}: ${ended} of ${fanOut.end}${branches.cursor === undefined ? "" : " so far"} have ended`;
  }
  return waiting.for === "undo"
    ? `waits for the undo ${closing?.undoing}, of ${undos} that are left`
    : run && lastError;
}

/** Whether it is a workflow's run that has begun, or has failed to. */
export function isRun({ listed }: Receipt): boolean {
  return listed !== undefined && listed !== KEPT_SIGNAL;
}

export function summaryOf(receipt: Receipt, now: number, listing: readonly Listed[]): RunSummary {
  const { id, status, stage, result } = statusDocument(receipt, now);
  const { tenant, acceptedAt: startedAt, signal } = receipt;
  const { renamed, key: keyField } = listing.find(({ name }) => name === nameOf(receipt))?.workflow ?? {};
  const input = shownInput(receipt, listing);
  const key = keyField !== undefined && !signal && isPlainObject(input) ? own(input, keyField) : undefined;
  return {
    id,
    tenant,
    status: signal && status === "scheduled" ? "kept" : status,
    stage: stage && (own(renamed, stage) ?? stage),
    startedAt,
    note: noteOn(receipt, now),
    until: receipt.status === "queued" ? waitingOf(receipt, now).until : undefined,
    isRun: isRun(receipt),
    key: key?.toString(),
    input: JSON.stringify(input),
    result: JSON.stringify(result),
  };
}

export async function detailOf(runtime: Runtime, receipt: Receipt, listing: readonly Listed[]): Promise<RunDetail> {
  const { id, correlationId, run } = receipt;
  const all = await entriesOfCorrelation(runtime, correlationId);
  const entries = all.filter((entry) => entry.id === id);
  const alike = Map.groupBy(
    await branchesOf(runtime, id, all),
    (each) => `${nameOf(each)} ${statusOf(each, runtime.now())}`,
  );
  return {
    ...summaryOf(receipt, runtime.now(), listing),
    awaits: Object.keys(run?.wait?.signals ?? {}),
    state: run?.state && replaceMarked(fromJson(run.state.input), run.state.secrets, () => REDACTED),
    undos: run?.undos ?? 0,
    branches: [...alike]
      .map(([both, { length: count }]) => {
        const [command = "", status = ""] = both.split(" ");
        return { command, status, count };
      })
      .sort((a, b) => a.command.localeCompare(b.command) || b.status.localeCompare(a.status)),
    past: entries.slice(-MAX_PAST),
    earlier: Math.max(0, entries.length - MAX_PAST),
  };
}
