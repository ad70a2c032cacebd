import { encodeCodecsAsync } from "../../values/codec/codecs.ts";
import { toJson } from "../../values/codec/json.ts";
import { encodeToReadBackAsync } from "../../values/codec/read-back.ts";
import { type Fields, own } from "../../values/json-value.ts";
import { brief, rejection } from "../../values/problem.ts";
import { check, required } from "../../values/schema/check.ts";
import { collectSecrets } from "../../values/secrets/redact.ts";
import { forCaller } from "../chain/answers.ts";
import { rollBack } from "../chain/audit.ts";
import type { Handled } from "../chain/outcome.ts";
import { requestOf } from "../chain/request.ts";
import type { Kind, Scope } from "../kind.ts";
import { callAround, type Given, type Kept } from "./around.ts";
import { loadWanted, transactionView } from "./entities.ts";
import { Rejection } from "./rejection.ts";
import { Workspace } from "./workspace.ts";

/** Runs the handler through its `around` hooks. If it succeeds, its writes and messages join the unit. Whatever happens, its reads do. */
export async function handle(scope: Scope, kind: Kind): Promise<Handled> {
  const { execution, unit } = scope;
  const { operation, innerEntries, secrets } = execution;
  const { name } = operation;
  const kept = { unit: unit.child(), messages: [] };
  const firstEntry = innerEntries.length;
  try {
    const returned = await callAround(scope, kept, (given, run) => runHandler(scope, kind, given, run));
    scope.attempt.assertSound();
    const output = kind.outputOf(operation, kept.unit);
    const subject = `${name}: the result`;
    // A refinement's message may quote what it refuses.
    if (output) collectSecrets(output, returned, secrets);
    const value =
      output &&
      required(await check(output, await encodeToReadBackAsync(output, returned, "answer", subject)), subject);
    const result = output && toJson(await encodeCodecsAsync(output, value, "parsed"), subject);
    if (output) collectSecrets(output, value, secrets);
    kept.unit.keep();
    return { status: "succeeded", value, result, messages: kept.messages };
  } catch (error) {
    kept.unit.keepReads();
    scope.attempt.assertSound();
    if (!(error instanceof Rejection)) throw error;
    rollBack(innerEntries, firstEntry);
    return { status: "rejected", problem: error.problem };
  }
}

async function runHandler(scope: Scope, kind: Kind, { input, values }: Given, kept: Kept): Promise<unknown> {
  const { execution } = scope;
  const { operation } = execution;
  const workspace = new Workspace(execution, scope.attempt, kept.unit);
  const reject = (code: string, detail?: string): never => {
    workspace.assertOpen("reject");
    const status = own(operation.rejects, code);
    if (!status) throw new TypeError(`${operation.name}: rejection "${code}" is not in "rejects"; add it there`);
    return workspace.reject(new Rejection(rejection(status, code, detail && brief(forCaller(execution, detail)))));
  };
  const context = requestOf(execution, {
    [operation.kind === "subscriber" ? "event" : "input"]: input,
    loaded: await workspace.inOrder(() => loadWanted(execution, workspace, scope.wanted, scope.now)),
    now: new Date(workspace.now),
    tx: transactionView(execution, workspace),
    services: execution.services.view(operation.services),
    values: Object.assign({}, ...values.values()),
    reject,
  });
  const returned = await workspace.run(() => kind.call(context as Fields & typeof context, workspace, scope));
  kept.messages.push(...workspace.messages);
  return returned;
}
