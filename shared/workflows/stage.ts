import { isPermit } from "../definitions/middleware.ts";
import type { Operation } from "../definitions/operation.ts";
import type { Pipeline } from "../definitions/pipeline.ts";
import { FIRST_STAGE, stageNow } from "../definitions/workflow-parts.ts";
import { withEffects } from "../execution/attempt/command.ts";
import type { Runtime } from "../execution/create-runtime.ts";
import type { Kind } from "../execution/kind.ts";
import { runCommand } from "../execution/run-command.ts";
import { entered, isLiveRun } from "../receipts/moves/runs.ts";
import type { Receipt } from "../receipts/receipt.ts";
import type { AtStage } from "../receipts/receipt-events.ts";
import { own } from "../values/json-value.ts";
import { conclude, type Staging } from "./conclude.ts";
import { inputOf } from "./run-input.ts";
import { Decision, opensFirst, runStage } from "./run-stage.ts";
import type { Flow } from "./workflow-commit.ts";

// A stage is delivered as a queued command is, with the same attempts, claims and chain. This is what differs.

/** The stage that a receipt is to run next: past a wait that has timed out, and by today's name. */
export function stageOf({ workflow }: Flow, receipt: Receipt | undefined): AtStage {
  if (!receipt?.run) return { stage: FIRST_STAGE, turn: undefined };
  const { wait, turn } = receipt.run;
  const stored = wait?.next ?? receipt.run.stage;
  const stage = stageNow(workflow, stored) ?? stored;
  return { stage, turn, fallback: own(workflow.onFailure, stage) };
}

function remembered<Key extends object, Value>(make: (key: Key) => Value): (key: Key) => Value {
  const made = new WeakMap<Key, Value>();
  return (key) => made.get(key) ?? (made.set(key, make(key)).get(key) as Value);
}

// A chain is built once for each runtime and operation, so these are made once too.

/** The commit that only opens a run is no stage, and has only the middleware that checks its caller. */
const opener = remembered(
  (flow: Flow): Operation => ({ ...flow, load: undefined, middleware: flow.middleware.filter(isPermit) }),
);
const forOpener = remembered(
  (runtime: Runtime): Runtime => ({
    ...runtime,
    pipeline: { middleware: runtime.pipeline?.middleware.filter(isPermit) as unknown } as Pipeline,
  }),
);
/** The caller was let in once, and is not asked about again. */
const later = remembered((flow: Flow): Operation => ({ ...flow, allow: undefined }));

/** One delivery of the stage that this receipt is at. It does nothing if the run has moved on since. */
export function stageKind(flow: Flow, seen: Receipt | undefined): Kind {
  const at = stageOf(flow, seen);
  const staging: Staging = { at };
  const kind: Kind = {
    at,
    deliver(queued, fold) {
      const { runtime } = queued;
      const stored = queued.draft as Receipt;
      const draft = isLiveRun(stored) ? entered(stored, at, runtime.now()) : stored;
      staging.input = inputOf(flow, draft);
      const parts = draft.run
        ? { operation: later(flow), stage: at.stage, isLaterStage: draft.run.turn > 1 || !opensFirst(flow) }
        : opensFirst(flow)
          ? { operation: opener(flow), runtime: forOpener(runtime) }
          : { operation: flow, stage: FIRST_STAGE };
      return runCommand({ ...queued, ...parts, draft, payload: staging.input.payload }, kind, fold);
    },
    call(context, workspace, scope) {
      staging.latest = new Decision();
      return runStage(flow, withEffects(context, workspace, scope), scope.execution, workspace, staging.latest);
    },
    // A stage that has not ended its run has no result.
    outputOf: ({ output }, kept) =>
      staging.latest?.goesOn && kept.pendingNotes(Decision).includes(staging.latest) ? undefined : output,
    finish: (scope, outcome) => conclude(flow, staging, scope, outcome),
  };
  return kind;
}
