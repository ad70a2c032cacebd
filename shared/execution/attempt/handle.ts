import type { Operation } from "../../definitions/operation.ts";
import type { UnitOfWork } from "../../store/unit-of-work.ts";
import { check, required } from "../../values/check.ts";
import { digest, receiptId } from "../../values/ids.ts";
import { fromJson } from "../../values/json-parser.ts";
import { mapValues, own, toJson } from "../../values/json-value.ts";
import { brief } from "../../values/log-line.ts";
import { type Problem, Refusal, rejection } from "../../values/problem.ts";
import { scrubber } from "../../values/sensitive.ts";
import { appendTrail, rollBack } from "../chain/audit.ts";
import { runChain } from "../chain/chain.ts";
import { callAround } from "../chain/decorate.ts";
import { createExecution, type Execution, requestOf } from "../chain/execution.ts";
import type { ChainOutcome } from "../chain/outcome.ts";
import { loadWanted, transactionView, type Wanted, wantedBy } from "./entities.ts";
import { publishers, senders } from "./messages.ts";
import { type Journal, stepsView } from "./steps.ts";
import { Workspace } from "./workspace.ts";

/** What `reject` throws to leave the handler. */
class Rejection extends Error {
  readonly problem: Problem;

  constructor(problem: Problem) {
    super(problem.code);
    this.problem = problem;
  }
}

/** Runs the handler once. If it succeeds, its writes and messages join `unit`. Whatever happens, its reads do. */
export async function handle(
  execution: Execution,
  unit: UnitOfWork,
  wanted: Wanted,
  journal: Journal,
): Promise<ChainOutcome> {
  const { operation, trail } = execution;
  const workspace = new Workspace(unit.child());
  const trailStart = trail.length;
  try {
    const returned = await callAround(execution, () => callHandler(execution, workspace, wanted, journal));
    const { output, name } = operation;
    const value = output && required(await check(output, returned), `${name}: the result`);
    const result = toJson(value);
    workspace.unit.keep();
    return { status: "succeeded", value, result, messages: workspace.messages };
  } catch (error) {
    workspace.unit.keepReads();
    if (!(error instanceof Rejection)) throw error;
    rollBack(trail, trailStart);
    return { status: "rejected", problem: error.problem };
  }
}

/** `around` may call the handler again, or answer in its place after it fails, so each call is kept or dropped whole. */
async function callHandler(execution: Execution, outer: Workspace, wanted: Wanted, journal: Journal): Promise<unknown> {
  const { operation, input, secrets, trail } = execution;
  const workspace = new Workspace(outer.unit.child());
  const trailStart = trail.length;
  let rejected: Rejection | undefined;
  const reject = (code: string, detail?: string): never => {
    const status = own(operation.rejects, code);
    if (!status) throw new TypeError(`${operation.name}: rejection "${code}" is not in "rejects"; add it there`);
    rejected ??= new Rejection(rejection(status, code, detail && brief(scrubber(secrets)(detail))));
    throw rejected;
  };
  try {
    const context = requestOf(execution, {
      [operation.kind === "subscriber" ? "event" : "input"]: input,
      loaded: await loadWanted(workspace.unit, wanted),
      tx: transactionView(execution, workspace),
      services: execution.services.view(operation.services),
      values: Object.assign({}, ...execution.values.values()),
      reject,
      ...(operation.kind === "query" ? {} : effects(execution, workspace, journal)),
    });
    const returned = await (async () => operation.handle(context))().finally(() => workspace.settle());
    // A rejection stands even if the handler caught it.
    if (rejected) throw rejected;
    workspace.unit.keep();
    outer.messages.push(...workspace.messages);
    return returned;
  } catch (error) {
    workspace.unit.keepReads();
    rollBack(trail, trailStart);
    throw error;
  }
}

function effects(execution: Execution, workspace: Workspace, journal: Journal): object {
  const { operation } = execution;
  const calls = new Map<Operation, number>();

  const run = (inner: Operation, input: unknown): Promise<unknown> => {
    const call = (calls.get(inner) ?? 0) + 1;
    calls.set(inner, call);
    const raw = toJson(input);
    return workspace.inOrder(async () => {
      const outcome = await runInner(execution, workspace, journal, inner, `${call}`, raw);
      if (outcome.status === "denied") throw new Refusal(403, "forbidden", `${inner.name}: ${outcome.problem?.detail}`);
      if (outcome.status === "invalid") throw new Error(`${operation.name}: running ${inner.name}: ${outcome.reason}`);
      return publicOutcome(outcome, outcome.value);
    });
  };

  const commitStep = (position: number, inner: Operation, input: () => unknown): Promise<unknown> =>
    workspace.inOrder(async () => {
      const key = `${position}:${inner.name}`;
      if (typeof journal.entry(key) !== "string") {
        const outcome = await runInner(execution, workspace, journal, inner, key, toJson(input()));
        appendTrail(execution, workspace.unit);
        const recorded = JSON.stringify({ command: inner.name, ...publicOutcome(outcome, fromJson(outcome.result)) });
        await journal.write(workspace.unit, key, recorded, { messages: workspace.messages.splice(0) });
      }
      return fromJson(journal.entry(key) ?? undefined);
    });

  if (operation.sequence) return { commitStep };
  return {
    run: mapValues(operation.runs, (inner) => (input: unknown) => run(inner, input)),
    send: senders(execution, workspace),
    publish: publishers(execution, workspace),
    steps: stepsView(execution, workspace, journal),
  };
}

function publicOutcome({ status, problem: cause }: ChainOutcome, result: unknown): object {
  return cause ? { status, code: cause.code, problem: cause } : { status, result };
}

/** Sends a command through its own chain, inside the outer one's unit of work. */
async function runInner(
  outer: Execution,
  workspace: Workspace,
  journal: Journal,
  operation: Operation,
  call: string,
  input: string | undefined,
): Promise<ChainOutcome> {
  const { runtime, deadline, snapshot, draft: parent } = outer;
  const path = outer.via === "run" ? parent.path : [...(parent.path ?? []), outer.operation.name];
  // The id is the same on every attempt, so that the tokens of its steps are.
  const draft = {
    ...parent,
    id: receiptId(operation.name, digest(parent.id, operation.name, call)),
    causationId: parent.id,
    path,
  };
  const arrival = {
    runtime,
    deadline,
    snapshot,
    operation,
    draft,
    schema: operation.input,
    raw: fromJson(input) ?? {},
  };
  const outcome = await runChain(
    createExecution(
      { ...arrival, via: "run", keyed: false, startedAt: runtime.now() },
      (inner) => handle(inner, workspace.unit, wantedBy(inner), journal),
      outer,
    ),
  );
  workspace.messages.push(...(outcome.messages ?? []));
  return outcome;
}
