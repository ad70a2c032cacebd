import { isDeepStrictEqual } from "node:util";
import { FIRST_STAGE } from "../definitions/workflow-parts.ts";
import type { Rebase } from "../execution/attempt/fold.ts";
import { storeUnsettled } from "../execution/attempt/unsettled.ts";
import { endingOf } from "../execution/chain/answers.ts";
import { logFields } from "../execution/chain/log.ts";
import type { Handled } from "../execution/chain/outcome.ts";
import type { Scope } from "../execution/kind.ts";
import type { LiveRun } from "../receipts/moves/runs.ts";
import { withNextPage } from "../receipts/provenance.ts";
import type { Receipt } from "../receipts/receipt.ts";
import type { AtStage } from "../receipts/receipt-events.ts";
import { decodeReceipt } from "../receipts/receipt-item.ts";
import type { BranchTally, RunRecord } from "../receipts/run-record.ts";
import { addressId } from "../store/database.ts";
import { digest, uniqueToken } from "../values/ids.ts";
import { storeInputs } from "./branch-rows.ts";
import { cancelAhead, holdsCancel } from "./cancel-signal.ts";
import { carryOn, closed, withoutBranches } from "./carry-on.ts";
import type { Child } from "./children.ts";
import { namesInLine, readKey, writeKey } from "./key-row.ts";
import type { Page } from "./moves.ts";
import type { RunInput } from "./run-input.ts";
import { cursorOf, Decision, opensFirst } from "./run-stage.ts";
import { fitting } from "./state.ts";
import { storeUndos } from "./undo.ts";
import { type Flow, WorkflowCommit } from "./workflow-commit.ts";

/** One delivery of a stage. `latest` is what its last run decided, which may have been dropped. */
export interface Staging {
  readonly at: AtStage;
  input?: RunInput;
  latest?: Decision;
}

/** Puts a stage's move into its commit. */
export async function conclude(
  flow: Flow,
  staging: Staging,
  scope: Scope,
  outcome: Handled,
): Promise<Rebase | undefined> {
  const [{ at, input, latest }, { execution, unit, journal }] = [staging, scope];
  const { runtime, writer } = execution;
  const { receipts } = runtime;
  const commit = new WorkflowCommit(runtime, unit);
  const given = [...journal.given, { type: "staged", at, writer, messages: outcome.messages ?? [] } as const];
  const receipt = receipts.foresee(journal.receipt, given, commit.now) as LiveRun;
  const kept = unit.takeNotes(Decision);
  // Middleware may have answered in the stage's place, which ends the run with that answer.
  const { move, state, key } = (outcome.status === "succeeded" && kept.at(-1)) || {};
  const to = latest?.goesOn && kept.includes(latest) ? move?.to : undefined;
  if (key) await cancelAhead(runtime, key, await readKey(commit, key, receipt.tenant), receipt);

  const undos = to ? kept.flatMap((decision) => decision.undos.map(({ child }) => child)) : [];
  if (outcome.status === "rejected") undos.push(...outlivingRejection(scope, latest));
  const { streak = 0, turn } = receipt.run;
  let run: RunRecord = {
    ...storeUndos(commit, receipt, receipt.run, undos),
    ...{ state, ...fitting(receipt, state, to && input?.kept()) },
    ...{ version: flow.version, streak: streak + 1, failure: undefined, left: undefined },
    unsettled: await withUnsettled(scope, receipt),
    ...(key && (to || !flow.workflow.reuseKeys) && (await takeKey(commit, receipt, key))),
  };
  // A run that `start` turns away leaves early signals for the next, as it does where it never held the key.
  if (outcome.problem && turn === 1 && at.stage === FIRST_STAGE && opensFirst(flow) && run.key && !run.undos) {
    const row = await readKey(commit, run.key, receipt.tenant);
    // It has used its key all the same if it has made a call.
    writeKey(commit, run.key, {
      ...row,
      run: undefined,
      isUsed: (!flow.workflow.reuseKeys && !!receipt.steps) || undefined,
    });
    run = { ...run, key: undefined };
  }

  if (!to) run = closed(run, endingOf(execution, outcome));
  else if ("next" in to) run = { ...run, stage: to.next };
  else if ("wait" in to) run = { ...run, wait: to.wait, received: undefined };
  else if ("page" in to && !run.isCancelled) run = fannedOut(commit, flow, receipt, run, to.page);
  // What an earlier stage of this invocation saw of the key's row may be old.
  if (!to && run.key && Object.keys(flow.workflow.signals).length > 0) unit.snapshot.forget(receipts.address(run.key));
  const event = await carryOn(commit, flow, receipt, { staged: run });
  const { next } = await receipts.apply(unit, journal.receipt, event, given);
  if (event.type !== "progressed" || next?.status !== "queued") return undefined;

  // A signal that was kept meanwhile has left a mark on the receipt, which the stage need not run again for.
  return async (transaction, address, item) => {
    const isOwn = addressId(address) === addressId(receipts.address(receipt.id));
    const stored = isOwn && item ? decodeReceipt(item) : undefined;
    if (!isDeepStrictEqual(unmarked(stored), unmarked(journal.receipt)) || !stored?.run?.hasSignals) return false;
    transaction.accept(address, item);
    const marked = { ...event, run: { ...event.run, hasSignals: true }, hasMore: event.hasMore || !!event.run.wait };
    await receipts.apply(transaction, stored, marked, given);
    return true;
  };
}

function unmarked(receipt: Receipt | undefined): unknown {
  return JSON.parse(JSON.stringify({ ...receipt, run: { ...receipt?.run, hasSignals: undefined } }));
}

/** A rejection drops the stage's writes, and with them the need to undo. It cannot drop an outside call. */
function outlivingRejection({ execution, journal }: Scope, decision: Decision | undefined): Child[] {
  const { undos = [] } = decision ?? {};
  const hasCalled = (journal.receipt?.steps ?? journal.receipt?.run?.left) !== undefined;
  const unsaid = undos.filter(({ evenIfRejected }) => evenIfRejected === undefined).map(({ child }) => child.command);
  const fate = hasCalled ? "is sent, since the stage has begun a step" : "is dropped with the stage's writes";
  const message = `a stage has rejected after it registered an undo, which ${fate}; say which you mean with "evenIfRejected"`;
  if (unsaid.length > 0) execution.runtime.log({ level: "warn", message, ...logFields(execution), undos: unsaid });
  return undos.filter(({ evenIfRejected = hasCalled }) => evenIfRejected).map(({ child }) => child);
}

async function withUnsettled({ execution, unit, journal }: Scope, receipt: LiveRun): Promise<RunRecord["unsettled"]> {
  const { open } = journal;
  const id = await storeUnsettled(execution, unit, receipt, open);
  const { unsettled } = receipt.run;
  return id ? { ...unsettled, ...Object.fromEntries(open.map(({ step }) => [step, id])) } : unsettled;
}

async function takeKey(commit: WorkflowCommit, { id, tenant }: LiveRun, key: string): Promise<Partial<RunRecord>> {
  const row = await readKey(commit, key, tenant);
  writeKey(commit, key, { ...row, run: id, isUsed: undefined });
  // The next look at the run takes any cancel that is still kept, and no branch is to start before that.
  commit.isFull ||= holdsCancel(row);
  return { key, hasSignals: namesInLine(row).length > 0 || undefined };
}

/** A page that follows a cursor adds to the fan-out so far. Any other begins a new one. */
function fannedOut(commit: WorkflowCommit, flow: Flow, receipt: LiveRun, run: RunRecord, page: Page): RunRecord {
  const { command, inputs, cursor, ...settings } = page;
  const before = run.branches;
  const goesOn = cursorOf(flow, run) !== undefined && before?.command === command;
  const counts = { lists: 0, started: 0, succeeded: 0, rejected: 0, failed: 0, cancelled: 0, skipped: 0 };
  const tally: BranchTally = goesOn
    ? before
    : { id: `${receipt.id}.${uniqueToken()}`, command, since: commit.now, ...counts };
  const offsets = storeInputs(commit, receipt, tally, inputs);
  return {
    ...(goesOn ? run : withoutBranches(run)),
    branches: { ...tally, lists: tally.lists + offsets.length, cursor, stage: run.stage },
    paging: withNextPage(run.paging, digest(command, cursor ?? "", inputs.map(({ input }) => input).join())),
    fanOut: { ...settings, since: commit.now, offsets, end: tally.started + inputs.length, live: [] },
  };
}
