import { stageNow } from "../definitions/workflow-parts.ts";
import { type Batch, type Delivery, judge } from "../queue/batch.ts";
import { applyEvent } from "../queue/delivery.ts";
import type { Strand } from "../queue/strands.ts";
import { isLiveRun, type LiveRun } from "../receipts/moves/runs.ts";
import type { Receipt } from "../receipts/receipt.ts";
import type { ReceiptEvent, Verdict } from "../receipts/receipt-events.ts";
import { FEW_BRANCHES } from "../receipts/run-record.ts";
import { NonRetryableError } from "../values/errors/non-retryable-error.ts";
import { problem } from "../values/problem.ts";
import { MINUTE, SECOND } from "../values/time.ts";
import { takeCancels } from "./cancel-signal.ts";
import { carryOn, hasHousekeeping, isBetweenStages } from "./carry-on.ts";
import { deliverSignal, forwardInTime } from "./deliver-signal.ts";
import { cancelBranches, endedBranches } from "./fan-out.ts";
import { stageKind, stageOf } from "./stage.ts";
import { type Flow, inCommit, type WorkflowCommit } from "./workflow-commit.ts";

// A message says only "look at this receipt". What to do follows from the receipt, so a spare or stale one is harmless.
// Whoever leaves a run due keeps their message until they have run it, or have sent another.

/** A timer's message that comes this early is waited for. One that is earlier belongs to a wait that is over. */
const CLOCK_SKEW = 5 * SECOND;
/** How long a run that newer code has written waits for that code, as during a deployment. */
export const WAITS_FOR_CODE = 5 * MINUTE;

/** What a look at a run calls for: a stage, another look, or nothing more. */
type Next = { readonly stage: Receipt | undefined } | "again" | Verdict;

/** What one strand knows of a fan-out: which branches have ended, and whether it has still to cancel the others. */
interface Tidings {
  ended: ReadonlySet<string> | undefined;
  owesCancels: boolean;
}

/** Delivers the signals that a workflow's messages have brought, and gives a strand for each run that they lead to. */
export async function workflows(batch: Batch, deliveries: readonly Delivery[]): Promise<Strand[]> {
  const { runtime, snapshot, deadline, operation } = batch;
  const stored = await Promise.all(
    deliveries.map(({ id }) => runtime.receipts.look(snapshot, id).catch(() => undefined)),
  );
  // A signal that has been taken names its run in `wake`.
  const signals = deliveries.filter((_, index) => stored[index]?.signal ?? stored[index]?.wake);
  const runs = new Map(deliveries.filter((each) => !signals.includes(each)).map((each) => [each.id, each]));
  const follow = async (signal: Delivery): Promise<Verdict | undefined> => {
    const id = await deadline.race(inCommit(runtime, (commit) => deliverSignal(commit, operation as Flow, signal.id)));
    if (id !== undefined) snapshot.forget(runtime.receipts.address(id));
    if (id === undefined || runs.has(id)) return "acknowledge";
    return void runs.set(id, { ...signal, id });
  };
  // Those of one key would only conflict with each other.
  const byKey = Map.groupBy(signals, (each) => stored[deliveries.indexOf(each)]?.signal?.key ?? each.id);
  await Promise.all(
    [...byKey.values()].map(async (line) => {
      for (const signal of line) await judge(batch, signal.record, follow(signal));
    }),
  );
  return [...runs.values()].map((run) => strandOf(batch, run));
}

/** Takes a run one commit further in each round. */
function strandOf(batch: Batch, first: Delivery): Strand {
  const { runtime, operation, snapshot, verdicts } = batch;
  const { id, record } = first;
  /** Once the run has moved here, nothing but this strand has it in hand. */
  let state: "new" | "moved" | "done" = "new";
  const told = first.isRepeat ? undefined : first.hints?.ended;
  const tidings: Tidings = { ended: told && new Set(told), owesCancels: !told };
  const end = (verdict: Verdict): undefined => {
    state = "done";
    if (record) verdicts.set(record, verdict);
  };
  return {
    anchor: record,
    async next() {
      if (state === "done") return undefined;
      const delivery = state === "new" ? first : { id, record, isRepeat: false };
      const next = await look(batch, id, tidings);
      if (next === "again") state = "moved";
      if (next === "again") return { deliveries: [], head: undefined };
      if (next === "acknowledge" || !("stage" in next)) return end(next);
      const kind = next.stage?.trigger ? undefined : stageKind(operation as Flow, next.stage);
      return { deliveries: [{ ...delivery, kind }], head: next.stage };
    },
    async after({ kind }) {
      // With no verdict, another invocation has moved the run on, and goes on with it.
      const verdict = record && verdicts.get(record);
      if (verdict !== "acknowledge") return end(verdict ?? "acknowledge");
      const after = await runtime.receipts.look(snapshot, id);
      const hasMoved = after?.status === "queued" && after.run?.turn !== kind?.at?.turn;
      // A move to a failure's stage has a message of its own.
      if (!hasMoved || after.dueAt > runtime.now() || after.run?.failure) return end(verdict);
      state = "moved";
      if (record) verdicts.delete(record);
    },
    async handOn() {
      if (state !== "moved") return;
      await batch.deadline.race(runtime.receipts.change(id, { type: "yielded" }, snapshot));
      end("acknowledge");
    },
  };
}

async function look(batch: Batch, id: string, tidings: Tidings): Promise<Next> {
  const { runtime, snapshot } = batch;
  const seen = await runtime.receipts.look(snapshot, id);
  // A wait is over only if it was when this look saw to what had been sent in time.
  const now = runtime.now();
  const catchUp = async (commit: WorkflowCommit): Promise<boolean> =>
    isLiveRun(seen) && ((await forwardInTime(commit, batch.operation as Flow, seen)) || takeCancels(commit, seen));
  if (await inCommit(runtime, catchUp)) {
    snapshot.forget(runtime.receipts.address(id));
    return "again";
  }
  let receipt = seen;
  if (isLiveRun(receipt) && hasHousekeeping(receipt.run) && isBetweenStages(receipt)) {
    tidings.ended ??= new Set(await endedBranches(runtime, receipt));
    const { isStopping, live = [] } = receipt.run.fanOut ?? {};
    tidings.owesCancels ||= !isStopping || live.length <= FEW_BRANCHES;
    const isFull = await doHousekeeping(batch, id, tidings.ended);
    snapshot.forget(runtime.receipts.address(id));
    receipt = await runtime.receipts.look(snapshot, id);
    // It may since have come to a new wait, or been cancelled, and this look has seen to neither.
    const { turn, wait, isCancelled, closing } = receipt?.run ?? {};
    if (isFull || (turn !== seen?.run?.turn && (wait || (isCancelled && !closing)))) return "again";
    if (isLiveRun(receipt) && tidings.owesCancels) await cancelBranches(runtime, receipt);
  }
  if (!isLiveRun(receipt)) return { stage: receipt };

  const { wait, fanOut, closing } = receipt.run;
  if (receipt.status === "failed" || fanOut || closing) return "acknowledge";
  const early = wait ? (wait.until ?? Number.POSITIVE_INFINITY) - now : 0;
  if (early > 0) return early > CLOCK_SKEW ? "acknowledge" : { retryInSeconds: Math.ceil(early / SECOND) };
  return (await awaitCode(batch, receipt)) ?? { stage: receipt };
}

function cannotGoOn(reason: string): ReceiptEvent & { readonly type: "refused" } {
  return { type: "refused", problem: problem(500, "cannot-go-on", reason), reason, audited: true };
}

/** Resolves to whether it has left some for another commit. */
function doHousekeeping({ runtime, operation }: Batch, id: string, ended: ReadonlySet<string>): Promise<boolean> {
  return inCommit(runtime, async (commit) => {
    const receipt = await commit.receipt(id);
    if (!isLiveRun(receipt) || !hasHousekeeping(receipt.run) || !isBetweenStages(receipt)) return false;
    try {
      await commit.apply(receipt, await carryOn(commit, operation as Flow, receipt, { ended }));
      return commit.isFull;
    } catch (error) {
      if (!(error instanceof NonRetryableError)) throw error;
      commit.unit.clear();
      await commit.apply(receipt, cannotGoOn(error.message));
      return false;
    }
  });
}

/** A verdict for a run that this code cannot take on, because a later deployment has written it. */
async function awaitCode(batch: Batch, receipt: LiveRun): Promise<Verdict | undefined> {
  const { runtime, operation } = batch;
  const flow = operation as Flow;
  const { stage, turn } = stageOf(flow, receipt);
  const version = Math.max(receipt.run.version ?? 1, receipt.version ?? 1);
  const fault = !stageNow(flow.workflow, stage)
    ? `The run is at the stage "${stage}", which this code lacks. Add it, or map it in "upgrade.stages", and replay the run.`
    : version > (flow.version ?? 1)
      ? `The run was written by version ${version}, which is newer than this code. Deploy that again, and replay the run.`
      : undefined;
  if (!fault) return undefined;
  if (runtime.now() - receipt.dueAt < WAITS_FOR_CODE) return { retryInSeconds: 15 };
  await applyEvent(batch, { id: receipt.id, isRepeat: false }, { ...cannotGoOn(fault), at: { stage, turn } });
  return "acknowledge";
}
