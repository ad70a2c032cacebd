import { type Operation, takesSteps } from "../../definitions/operation.ts";
import { earlierSlots } from "../../legacy/begun-sequences.ts";
import { callsOf, innerId } from "../../receipts/call-records.ts";
import { toTypedJson } from "../../values/codec/typed-json.ts";
import { NonRetryableError } from "../../values/errors/non-retryable-error.ts";
import { digest } from "../../values/ids.ts";
import { fromJson } from "../../values/json-parser.ts";
import type { Problem } from "../../values/problem.ts";
import { endingOf } from "../chain/answers.ts";
import { appendAudit } from "../chain/audit.ts";
import type { Execution } from "../chain/command-state.ts";
import type { ChainOutcome } from "../chain/outcome.ts";
import type { Kind, Scope } from "../kind.ts";
import { withoutKey } from "./calls.ts";
import { COMMAND, innerHandler } from "./command.ts";
import { publicOutcome, runInner } from "./inner-commands.ts";
import type { Journal } from "./journal.ts";
import { rejectionIn } from "./raw-actions.ts";
import { storeUnsettled } from "./unsettled.ts";
import type { Workspace } from "./workspace.ts";

/** Starts the entry of a step's outcome. */
const SLOT = "step:";

/** A sequence commits after each of its commands, and each of those has its own `now`. */
export const sequence: Kind = {
  ...COMMAND,
  call: (context, workspace, scope) =>
    scope.execution.operation.handle(Object.assign(context, { commitStep: stepsOf(scope, workspace) })),
  async finish({ execution, unit, journal }, outcome) {
    await storeUnsettled(execution, unit, execution.draft, journal.open);
    const ending = endingOf(execution, outcome);
    const shown = ending.status === "succeeded" && withoutSecrets(execution, ending.result);
    return journal.finish(unit, { ...ending, ...shown }, outcome.messages);
  },
};

/** Its result holds its steps' rejections. Only a caller sees those as they were written. */
function withoutSecrets({ secrets, draft }: Execution, result: string | undefined): object | undefined {
  const { steps } = JSON.parse(result ?? "{}") as { steps?: { problem?: { detail?: string } }[] };
  const hidden = steps?.map((step) =>
    step.problem?.detail ? { ...step, problem: { ...step.problem, detail: secrets.scrub(step.problem.detail) } } : step,
  );
  if (JSON.stringify(hidden) === JSON.stringify(steps)) return undefined;
  return { [draft.origin === "http" ? "redactedResult" : "result"]: JSON.stringify({ steps: hidden }) };
}

/** The entry that each step's outcome is recorded under. It throws if the sequence has done something that it no longer has. */
function slotsOf(execution: Execution, journal: Journal): string[] {
  const { operation, draft } = execution;
  const names = Object.values(operation.runs).map(({ name }) => name);
  const keys = names.map((name, position) => operation.stepKeys?.[position] ?? name);
  const plan = names.map((name, position) => {
    const isRepeated = keys.indexOf(keys[position] as string) !== keys.lastIndexOf(keys[position] as string);
    if (isRepeated)
      withoutKey(
        execution,
        name,
        `it has several steps of ${name}; give each a key, like .step(..., { key: "first" })`,
      );
    return { name, key: isRepeated ? undefined : keys[position] };
  });
  const declared = (): { slots: string[]; unknown: string[] } => {
    // A step with no key of its own is known by its position, and only for as long as the list is the same.
    const slots = plan.map(({ name, key }, position) => SLOT + (key ?? `${name} ${position} ${digest(...keys)}`));
    const ids = slots.map((slot, position) => innerId(draft.id, names[position] as string, slot));
    const done = Object.keys(journal.steps).filter((entry) => entry.startsWith(SLOT));
    const cutOff = callsOf(journal.steps, draft.id)
      .map(([id, { slot = "" }]) => ({ id, slot }))
      .filter(({ id, slot }) => !done.includes(slot) && !ids.includes(id));
    return { slots, unknown: [...done.filter((slot) => !slots.includes(slot)), ...cutOff.map(({ slot }) => slot)] };
  };
  const { slots, unknown } = journal.hasScope ? declared() : earlierSlots(draft.id, plan, journal.steps);
  if (unknown.length === 0) return slots;
  const listed = [...new Set(unknown.map((slot) => slot.replace(/^\w+:| \d+ \S+$/g, "")))].join(", ");
  throw new NonRetryableError(
    `${operation.name}: it has begun or finished ${listed}, and cannot tell which of its steps that is now. ` +
      'Deploy it with its steps and their keys as they were, and replay it. A step that has finished can instead be replaced by one that has its name as "key".',
  );
}

/**
 * What a sequence is given in place of `run`. It gives a step's outcome if that is on record. If not, and it is given an
 * input, it runs the command and commits it.
 */
function stepsOf(scope: Scope, workspace: Workspace): unknown {
  const { execution, journal } = scope;
  const { operation, draft } = execution;
  const [slots, handleInner] = [slotsOf(execution, journal), innerHandler(scope, workspace)];
  return (position: number, inner: Operation, input: (() => unknown) | undefined): Promise<unknown> =>
    workspace.inOrder(async () => {
      const slot = slots[position] as string;
      const id = innerId(draft.id, inner.name, slot);
      if (typeof journal.entry(slot) !== "string" && input) {
        // What the commands before it read may be old by now, and an outside call cannot be taken back.
        if (takesSteps(inner)) workspace.unit.keepOnly(execution.runtime.settings.receiptsTable);
        const given = toTypedJson(input(), `${operation.name}: the input of ${inner.name}`);
        const call = { id, record: { parent: draft.id, slot } };
        const outcome = await runInner(execution, workspace, inner, call, given, handleInner);
        if (outcome.status === "denied") journal.reopenAll();
        const commit = async (ending: ChainOutcome, messages: readonly string[]): Promise<void> => {
          const left = journal.open.filter((begun) => begun.slot === slot);
          await storeUnsettled(execution, workspace.unit, draft, left);
          appendAudit(execution, workspace.unit);
          const detail = ending.problem?.detail;
          const recorded = JSON.stringify({
            command: inner.name,
            ...publicOutcome(ending, fromJson(ending.result)),
            holdsSecret: (detail !== undefined && execution.secrets.scrub(detail) !== detail) || undefined,
          });
          return journal.commitStep(workspace.unit, slot, recorded, messages);
        };
        const entry = execution.innerEntries.at(-1);
        await commit(outcome, workspace.messages.splice(0)).catch((error: unknown) => {
          const problem = rejectionIn(error, inner);
          if (!problem || !entry) throw error;
          workspace.unit.clear();
          journal.reopenAll();
          execution.innerEntries.push({ ...entry, outcome: "rejected", code: problem.code, messages: undefined });
          return commit({ status: "rejected", problem }, []);
        });
      }
      const recorded = fromJson(journal.entry(slot) ?? undefined) as
        | { holdsSecret?: true; problem?: Problem }
        | undefined;
      if (!recorded) return undefined;
      const { holdsSecret, ...outcome } = recorded;
      // A later attempt has not met the secret itself.
      const detail = outcome.problem?.detail ?? "";
      if (holdsSecret && execution.secrets.scrub(detail) === detail)
        execution.secrets.addWatchOnly([[detail, "detail"]]);
      return outcome;
    });
}
