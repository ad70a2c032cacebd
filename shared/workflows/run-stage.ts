import { takesSteps } from "../definitions/operation.ts";
import type { UndoOptions } from "../definitions/stage-context.ts";
import { FIRST_STAGE, stageNow } from "../definitions/workflow-parts.ts";
import { inputFor } from "../execution/attempt/messages.ts";
import { Rejection } from "../execution/attempt/rejection.ts";
import type { Workspace } from "../execution/attempt/workspace.ts";
import type { Execution } from "../execution/chain/command-state.ts";
import { CannotGoOn } from "../receipts/failures.ts";
import { isLiveRun } from "../receipts/moves/runs.ts";
import type { Carried, RunRecord } from "../receipts/run-record.ts";
import { copyData } from "../values/copy.ts";
import { NonRetryableError } from "../values/errors/non-retryable-error.ts";
import { type Fields, mapValues, own } from "../values/json-value.ts";
import { rejection } from "../values/problem.ts";
import { collectSecrets } from "../values/secrets/redact.ts";
import { hasSensitive } from "../values/secrets/sensitive.ts";
import { branchesView } from "./branches-view.ts";
import { type Child, targetsOf } from "./children.ts";
import { type KeyRow, keyRowId } from "./key-row.ts";
import { Move, movesFor } from "./moves.ts";
import { loadReceived } from "./signal-data.ts";
import { loadState } from "./state.ts";
import { type Flow, WorkflowCommit } from "./workflow-commit.ts";

const WAYS_OUT = ["log", "reject", "send", "publish", "run", "undo", "fanOut"];

/** What one run of a stage has decided. It is a note on the unit, and is kept or dropped with the stage's writes. */
export class Decision {
  readonly undos: { readonly child: Child; readonly evenIfRejected: boolean | undefined }[] = [];
  move: Move | undefined;
  state: Carried | undefined;
  /** The row of the key that a first stage has found free. */
  key: string | undefined;
  /** Set once it has left the run to go on. */
  goesOn = false;
}

/** A first stage that calls out, or has somewhere to go if it fails, must be let in and hold its key before it runs. */
export function opensFirst(flow: Flow): boolean {
  return takesSteps(flow) || own(flow.workflow.onFailure, FIRST_STAGE) !== undefined;
}

/** Where the run's stage has got to in a list that it gives a page at a time. */
export function cursorOf({ workflow }: Flow, run: RunRecord | undefined): string | undefined {
  const { stage = "", cursor } = run?.branches ?? {};
  return stageNow(workflow, stage) === run?.stage ? cursor : undefined;
}

/** Calls a stage with a command's context, and what a stage has besides. A commit that only opens a run has no stage. */
export async function runStage(
  flow: Flow,
  context: Fields,
  execution: Execution,
  workspace: Workspace,
  decision: Decision,
): Promise<unknown> {
  const { run } = execution.draft;
  const stage = own(flow.workflow.stages, execution.stage ?? "") ?? ((): Move => new Move({ next: FIRST_STAGE }));
  workspace.unit.note(decision);
  const { value: state, store } = await loadState(execution, flow).catch(unreadable(flow, "state"));
  const undo = mapValues(
    targetsOf(execution, flow),
    ({ name: command, version }, alias) =>
      (value: unknown, { evenIfRejected }: UndoOptions = {}): void => {
        workspace.assertOpen(`undo.${alias}`);
        workspace.reserve({}, `undo.${alias}`);
        const child = { command, version, ...inputFor(execution, value, `${flow.name}: the undo ${command}`) };
        decision.undos.push({ child, evenIfRejected });
      },
  );
  const moves = movesFor(execution, workspace, flow, cursorOf(flow, run));
  Object.assign(context, { state, undo }, moves, await arrivedWith(execution, workspace, flow, run));
  const { state: schema } = flow.workflow;
  const noteSecrets =
    schema && hasSensitive(schema) ? (): void => collectSecrets(schema, state, execution.secrets) : undefined;
  // A secret that the stage has just put in its state must be known before anything leaves the stage.
  if (noteSecrets)
    for (const name of WAYS_OUT) Reflect.set(context, name, precededBy(noteSecrets, Reflect.get(context, name)));
  const move = await (async () => stage(context))().finally(noteSecrets);
  if (!(move instanceof Move))
    throw new NonRetryableError(
      `${flow.name}: the stage "${execution.stage}" must return next(), wait(), fanOut or done(), or call reject()`,
    );
  // The stage's own refusal comes first, since it can say more.
  // A run with no key may have begun before its workflow had signals.
  if (!run?.key) decision.key = await workspace.inOrder(() => freeKey(execution, workspace, flow));
  decision.move = move;
  if ("result" in move.to) return move.to.result;
  decision.state = await store();
  decision.goesOn = true;
  return undefined;
}

function unreadable({ name }: Flow, what: string): (cause: unknown) => never {
  return (cause) => {
    throw new CannotGoOn(`${name}: the run's ${what} cannot be read`, { cause });
  };
}

/** A function, or an object of them, that calls `first` before each call. */
function precededBy(first: () => void, member: unknown): unknown {
  const inside = mapValues({ ...(member as Fields) }, (each) => precededBy(first, each));
  if (typeof member !== "function") return inside;
  return Object.assign((...given: unknown[]): unknown => {
    first();
    return member(...given);
  }, inside);
}

/** What the run brings to a stage. */
async function arrivedWith(
  execution: Execution,
  workspace: Workspace,
  flow: Flow,
  run: RunRecord | undefined,
): Promise<Fields> {
  const { received, branches, failure } = run ?? {};
  const { signals, receives } = flow.workflow;
  const where = `${flow.name}: the stage "${execution.stage}"`;
  const declared = own(receives, execution.stage ?? "");
  const command = declared && own(targetsOf(execution, flow), declared)?.name;
  if (declared && (command ? branches?.command !== command : received?.name !== declared))
    throw new NonRetryableError(`${where} receives "${declared}", and the run has come to it without that`);
  const schema = received && own(signals, received.name);
  return {
    signalled: received?.name,
    received:
      schema &&
      (await loadReceived(schema, received, execution.secrets, `${flow.name}: the signal that the run received`).catch(
        unreadable(flow, "signal"),
      )),
    failure: copyData(failure),
    cursor: cursorOf(flow, run),
    branches: branches && branchesView(execution, workspace, flow, branches),
  };
}

/** The row of the run's key, if it needs one. It rejects the run if the key is taken. */
async function freeKey(execution: Execution, workspace: Workspace, flow: Flow): Promise<string | undefined> {
  const { draft, input, runtime } = execution;
  const { key: field, signals, reuseKeys } = flow.workflow;
  if (field === undefined && Object.keys(signals).length === 0) return undefined;
  const id = keyRowId(flow.name, draft.tenant, field === undefined ? draft.id : own(input as Fields, field));
  if (!id) throw new NonRetryableError(`${flow.name}: "${field}" is the key, so it must be text or a number`);
  const commit = new WorkflowCommit(runtime, workspace.unit);
  const { run: holder, isUsed } = (await commit.row<KeyRow>(id)) ?? {};
  const isTaken = reuseKeys ? holder !== undefined && isLiveRun(await commit.receipt(holder)) : (holder ?? isUsed);
  if (!isTaken) return id;
  const [code, has] = reuseKeys ? ["already-running", "has"] : ["key-used", "has had"];
  return workspace.reject(
    new Rejection(rejection(flow.rejects[code] ?? 409, code, `Another run ${has} this ${field}.`)),
  );
}
