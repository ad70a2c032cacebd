import { tokenWithoutScope } from "../legacy/tokens.ts";
import { digest, nameInId } from "../values/ids.ts";
import { fromJson } from "../values/json-parser.ts";
import { own } from "../values/json-value.ts";
import { type CallRecord, recordAt } from "./call-records.ts";
import type { Work } from "./receipt.ts";
import type { OutsideCall, RunRecord } from "./run-record.ts";
import type { Steps } from "./work.ts";

// The outside calls that some work has begun, as its `steps` record them.

/** The entry that says that an operator has seen to the call with this key. */
export const settledKey = (key: string): string => `!${key}`;

/** Whether an entry is the outcome of one of a sequence's commands. */
export const isSlot = (key: string): boolean => /^(step|\d+):/.test(key);

/** The provider's idempotency key for a step of the command, or of the inner command, that has this id. */
export function tokenFor(scope: string | undefined, tenant: string, id: string, step: string): string {
  return scope === undefined ? tokenWithoutScope(id, step) : digest(scope, tenant, id, step);
}

/** An inner command's id and those of the commands that it is inside, the innermost first. */
export function callersOf(steps: Steps, id: string | undefined): [id: string, record: CallRecord][] {
  const record = id === undefined ? undefined : recordAt(steps, id);
  if (id === undefined || !record) return [];
  // In a run, a parent is named with its turn.
  return [[id, record], ...callersOf(steps, record.parent.split("/")[0])];
}

/** Where in the code an inner command is called from, like `pay-bill pay-all`. It is empty for the work itself. */
export function placeOf(steps: Steps, id: string | undefined): string {
  const outer = callersOf(steps, id).slice(1);
  return [id, ...outer.map(([each]) => each)].map((each) => nameInId(each ?? "")).join(" ");
}

/** The calls that a run has brought from earlier stages. One that older code has carried past its turn is no step's any more. */
export function leftIn(run: RunRecord | undefined): OutsideCall[] {
  return (run?.left ?? []).map((call) =>
    call.turn === run?.turn ? call : { ...call, key: `${call.turn} ${call.key}` },
  );
}

/** Those that no commit has accounted for, and no operator has settled. */
export function callsIn({ id, tenant, scope, steps = {}, run }: Work): OutsideCall[] {
  const isOutcome = (key: string): boolean => isSlot(key) && own(steps, key)?.startsWith('{"command"') === true;
  const isMark = (key: string): boolean => key.startsWith("!") && Object.hasOwn(steps, key.slice(1));
  const isSequence = Object.keys(steps).some(isOutcome);
  const calls = new Map(leftIn(run).map((call) => [call.key, call]));
  for (const [key, result] of Object.entries(steps)) {
    if (recordAt(steps, key) || isMark(key) || isOutcome(key)) continue;
    const [, inner, step = key] = /^([^./]+\.[\w-]{22})\/(.*)$/s.exec(key) ?? [];
    const callers = callersOf(steps, inner);
    const slot = callers.at(-1)?.[1].slot;
    if (isSequence && (slot === undefined || isOutcome(slot))) continue;
    const { actsIn, tenant: hidden = digest(tenant) } = callers[0]?.[1] ?? {};
    // Earlier releases kept only a digest of an inner command's tenant.
    const where = actsIn ?? (scope === undefined || hidden === digest(tenant) ? tenant : undefined);
    const token = calls.get(key)?.token ?? (where === undefined ? where : tokenFor(scope, where, inner ?? id, step));
    calls.set(key, { key, step, token, result: result ?? undefined, command: inner && nameInId(inner), slot });
  }
  return [...calls.values()].filter(({ key }) => !own(steps, settledKey(key)));
}

/** The calls by their steps and tokens, which is how a provider's records are found. */
export function namingCalls(calls: readonly Pick<OutsideCall, "step" | "command" | "token">[]): string {
  return calls
    .map(({ step, command, token }) => `"${step}"${command ? ` of ${command}` : ""}${token ? ` (token ${token})` : ""}`)
    .join(", ");
}

/** One call, as an unsettled receipt's `input` lists it. `secrets` marks its result. */
export interface UnsettledCall extends Pick<OutsideCall, "step" | "command" | "stage" | "token"> {
  readonly result?: unknown;
  readonly secrets?: string | undefined;
}

/** The calls that failed work has begun, or that an unsettled receipt stands for. */
export function callsToSettle(work: Work): readonly (OutsideCall | UnsettledCall)[] {
  return work.unsettled ? (fromJson(work.input ?? "[]") as UnsettledCall[]) : callsIn(work);
}
