import type { RunOptions } from "../../definitions/context.ts";
import { type Operation, takesSteps } from "../../definitions/operation.ts";
import { type TypedJson, toTypedJson } from "../../values/codec/typed-json.ts";
import { copyData } from "../../values/copy.ts";
import { fromJson } from "../../values/json-parser.ts";
import { type Fields, mapValues } from "../../values/json-value.ts";
import { Refusal } from "../../values/problem.ts";
import { appendTrail } from "../chain/audit.ts";
import { runChain } from "../chain/chain.ts";
import { type Arrival, createExecution, type Execution } from "../chain/command-state.ts";
import type { ChainOutcome } from "../chain/outcome.ts";
import { type Call, innerId } from "./calls.ts";
import type { Journal } from "./journal.ts";
import { rejectionIn } from "./raw-actions.ts";
import type { Workspace } from "./workspace.ts";

/** Runs an inner command's handler inside the outer one's unit of work. */
export type HandleInner = (inner: Execution) => Promise<ChainOutcome>;

/** The handler's `run`. */
export function runners(
  execution: Execution,
  workspace: Workspace,
  journal: Journal,
  handleInner: HandleInner,
): Fields {
  const { operation, draft } = execution;
  return mapValues(operation.runs, (inner, alias) => {
    return (given: unknown, { key }: RunOptions = {}): Promise<unknown> => {
      workspace.assertOpen(`run.${alias}`);
      const input = toTypedJson(given, `${operation.name}: running ${inner.name}`);
      return workspace.inOrder(async () => {
        if (takesSteps(inner)) workspace.assertMayCallOut();
        const call = journal.calls.identify(workspace, draft.id, inner, input.json, key);
        const outcome = await runInner(execution, workspace, inner, call, input, handleInner);
        if (outcome.status === "denied")
          throw new Refusal(403, "forbidden", `${inner.name}: ${outcome.problem?.detail}`);
        if (outcome.status === "invalid")
          throw new Error(`${operation.name}: running ${inner.name}: ${outcome.reason}`);
        return publicOutcome(outcome, copyData(outcome.value));
      });
    };
  });
}

/** What a sequence is given in place of `run`: it runs one command and commits it, unless that was already done. */
export function stepCommitter(
  execution: Execution,
  workspace: Workspace,
  journal: Journal,
  handleInner: HandleInner,
): unknown {
  const { operation, draft } = execution;
  return (position: number, inner: Operation, input: () => unknown): Promise<unknown> =>
    workspace.inOrder(async () => {
      const key = `${position}:${inner.name}`;
      if (typeof journal.entry(key) !== "string") {
        // What the commands before it read may be old by now, and an outside call cannot be taken back.
        if (takesSteps(inner)) workspace.unit.keepOnly(execution.runtime.settings.receiptsTable);
        const given = toTypedJson(input(), `${operation.name}: the input of ${inner.name}`);
        const outcome = await runInner(
          execution,
          workspace,
          inner,
          { id: innerId(draft.id, inner.name, key) },
          given,
          handleInner,
        );
        const commit = (ending: ChainOutcome, messages: readonly string[]): Promise<void> => {
          appendTrail(execution, workspace.unit);
          const recorded = JSON.stringify({ command: inner.name, ...publicOutcome(ending, fromJson(ending.result)) });
          return journal.commitStep(workspace.unit, key, recorded, messages);
        };
        const entry = execution.trail.at(-1);
        await commit(outcome, workspace.messages.splice(0)).catch((error: unknown) => {
          const problem = rejectionIn(error, inner);
          if (!problem || !entry) throw error;
          workspace.unit.clear();
          execution.trail.push({ ...entry, outcome: "rejected", code: problem.code, messages: undefined });
          return commit({ status: "rejected", problem }, []);
        });
      }
      return fromJson(journal.entry(key) ?? undefined);
    });
}

function publicOutcome({ status, problem: cause }: ChainOutcome, result: unknown): object {
  return cause ? { status, code: cause.code, problem: copyData(cause) } : { status, result };
}

/** Sends a command through its own chain, inside the outer one's unit of work. */
async function runInner(
  outer: Execution,
  workspace: Workspace,
  operation: Operation,
  { id, record }: Call,
  { json = {}, types }: TypedJson,
  handleInner: HandleInner,
): Promise<ChainOutcome> {
  const { runtime, deadline, snapshot, draft: parent } = outer;
  const path = outer.via === "run" ? parent.path : [...(parent.path ?? []), outer.operation.name];
  const arrival: Arrival = {
    runtime,
    deadline,
    snapshot,
    operation,
    draft: { ...parent, id, causationId: parent.id, path },
    payload: { schema: operation.input, json, types, from: "service" },
    via: "run",
    keyed: false,
    startedAt: runtime.now(),
    calls: record ? { ...outer.calls, [id]: record } : outer.calls,
  };
  const outcome = await runChain(createExecution(arrival, handleInner, outer));
  workspace.messages.push(...(outcome.messages ?? []));
  return outcome;
}
