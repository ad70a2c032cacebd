import { canonicalJson, own } from "../../../shared/internal/values.ts";
import { droppedFields, misfitsOf } from "./compare-shapes.ts";
import type { DefinitionContract } from "./contract.ts";
import { type Finding, narrowed, versioned, widened } from "./findings.ts";

export function* waitingWorkChanges(
  before: DefinitionContract,
  after: DefinitionContract | undefined,
): Generator<Finding> {
  const finish = "or let the commands that have begun finish, and accept this.";
  if (before.queued && !after?.queued)
    yield ["warning", "it loses its queue, so work that waits for it will fail. Let that finish first."];
  if (!after) return;
  if (before.queued && after.queued)
    yield* versioned(
      before.version,
      after.version,
      () => misfitsOf(before.input, after.input, { isRaw: true }),
      "queued inputs",
    );
  const stepsOf = ({ steps = {}, innerSteps = [] }: DefinitionContract): string[] => [
    ...Object.keys(steps),
    ...innerSteps,
  ];
  const [added] = stepsOf(after).filter((step) => !stepsOf(before).includes(step));
  for (const step of stepsOf(before).filter((each) => !stepsOf(after).includes(each)))
    yield [
      "error",
      `step "${step}" is gone${added ? ` and "${added}" is new` : ""}, so work that has begun that call would stop. Keep the step, ${finish}`,
    ];
  for (const [step, result] of Object.entries(before.steps ?? {})) {
    const now = own(after.steps, step);
    for (const misfit of now ? misfitsOf(result, now) : [])
      yield [
        "error",
        `in the result of step "${step}", ${narrowed(misfit)}, which recorded results may not fit. Let the schema take both forms, ${finish}`,
      ];
  }
  for (const [step, outcome] of Object.entries(after.outcomes ?? {}))
    for (const misfit of misfitsOf(own(before.outcomes, step) ?? [], outcome, { keepsExtras: true }))
      yield [
        "error",
        `in the output of step "${step}", ${narrowed(misfit)}, and later steps may be given one that was recorded. Let the schema take both forms, ${finish}`,
      ];
  const [was = [], is = []] = [before.sequence, after.sequence];
  const isRepeated = (steps: readonly string[], step: string): boolean =>
    steps.indexOf(step) !== steps.lastIndexOf(step);
  for (const step of new Set(was))
    if (!is.includes(step))
      yield [
        "error",
        `its step "${step}" is gone, so a run that has taken it would stop. Give the step that replaces it that "key", ${finish}`,
      ];
    else if ((isRepeated(was, step) || isRepeated(is, step)) && canonicalJson(was) !== canonicalJson(is))
      yield [
        "error",
        `its steps change, and those of ${step} have no "key", so a run that has taken one would stop. Undo that, ${finish}`,
      ];
}

export function* runChanges(before: DefinitionContract, after: DefinitionContract | undefined): Generator<Finding> {
  const [was, is] = [before.workflow, after?.workflow];
  const finish = "or let those runs end, and accept this.";
  if (!was && is && (before.steps || before.sequence))
    yield [
      "error",
      "it becomes a workflow, so a command that has begun a step would start again. Let those finish, and accept this.",
    ];
  if (!was) return;
  if (!is || !after)
    return yield ["error", `it is no longer a workflow, so its runs could not go on. Keep it, ${finish}`];
  for (const stage of was.stages.filter((each) => !is.stages.includes(each)))
    yield [
      "error",
      `the stage "${stage}" is gone, and runs may be at it. Map it, as in upgrade: { stages: { ${JSON.stringify(stage)}: "..." } }, ${finish}`,
    ];
  for (const [stage, name] of Object.entries(is.receives))
    if (was.stages.includes(stage) && own(was.receives, stage) !== name)
      yield [
        "error",
        `the stage "${stage}" now receives "${name}", and runs may be on their way to it without that. If none can be, accept this.`,
      ];
  if (was.key !== is.key)
    yield [
      "error",
      `"key" changes from ${was.key ?? "none"} to ${is.key ?? "none"}, so signals would not find the live runs. Keep it, ${finish}`,
    ];
  else if (was.keyAs !== undefined && was.keyAs !== is.keyAs)
    yield [
      "error",
      `the key /${is.key} is now trimmed, cased or rewritten in another way, so a key that is live or used could start a second run. Keep it, or if no such key would change, accept this.`,
    ];
  const stored = {
    state: is.state ? misfitsOf(was.state ?? { type: "object", fields: {} }, is.state) : [],
    // Unless the version is raised, this one is reported as for any queued input.
    input: after.version > before.version ? misfitsOf(before.input, after.input, { isRaw: true }) : [],
  };
  for (const [part, misfits] of Object.entries(stored))
    for (const misfit of after.version > before.version && is.upgrades.includes(part) ? [] : misfits)
      yield [
        "error",
        `in the ${part}, ${narrowed(misfit)}, which live runs may not fit. Raise "version", and give "upgrade.${part}".`,
      ];
  // A new field with a default fits every run, and would take the place of the value that a run holds under the old name.
  for (const [part, old, now] of [
    ["state", was.state, is.state],
    ["input", before.input, after.input],
  ] as const) {
    const [[gone], [added]] = old && now ? [droppedFields(old, now), droppedFields(now, old)] : [[], []];
    const isUpgraded = after.version > before.version && is.upgrades.includes(part);
    if (gone && added && !isUpgraded && misfitsOf(old ?? [], now ?? []).length === 0)
      yield [
        "error",
        `in the ${part}, ${gone} is gone and ${added} is new, so live runs would lose a value if it was renamed. Raise "version", and give "upgrade.${part}", or if it was not, accept this.`,
      ];
  }
  for (const part of was.upgrades.filter((each) => !is.upgrades.includes(each)))
    yield ["error", `"upgrade.${part}" is gone, and runs of an earlier version may still need it. Keep it, ${finish}`];
  for (const [command, output] of Object.entries(is.outputs ?? {})) {
    for (const misfit of misfitsOf(own(was.outputs, command) ?? [], output, { keepsExtras: true }))
      yield [
        "error",
        `in the output of ${command}, ${narrowed(misfit)}, and a run may hold a branch's result from before. Let the schema take both forms, or if none does, accept this.`,
      ];
  }
  for (const [signal, data] of Object.entries(was.signals)) {
    const now = own(is.signals, signal);
    if (!now) yield ["error", `the signal "${signal}" is gone, and runs may be waiting for it. Keep it, ${finish}`];
    for (const misfit of now ? misfitsOf(data, now) : [])
      yield [
        "error",
        `in the signal "${signal}", ${narrowed(misfit)}, which those already sent may not fit. Let the schema take both forms, ${finish}`,
      ];
  }
  for (const command of was.sends.filter((each) => !is.sends.includes(each)))
    yield [
      "error",
      `it no longer sends ${command}, which runs may hold as an undo or a branch. Keep it in "sends", or if none does, accept this.`,
    ];
}

export function* callerChanges(before: DefinitionContract, after: DefinitionContract | undefined): Generator<string> {
  const patternOf = (route: string): string => route.replace(/\{\w+\}/g, "{}");
  for (const route of before.routes ?? [])
    if (!after?.routes?.map(patternOf).includes(patternOf(route))) yield `${route} is gone`;
  if (before.output === undefined || after?.output === undefined) return;
  for (const misfit of misfitsOf(before.input, after.input, { isRaw: true })) yield `in the input, ${narrowed(misfit)}`;
  if (before.output !== "absent")
    for (const change of widened(before.output, after.output)) yield `in the output, ${change}`;
  for (const [code, status] of Object.entries(before.rejects ?? {})) {
    const now = own(after.rejects, code);
    if (now !== status) yield `the rejection "${code}" ${now ? `changes from ${status} to ${now}` : "is gone"}`;
  }
  if (!before.deferred !== !after.deferred)
    yield `it is now ${after.deferred ? "deferred, and answers 202" : "synchronous"}`;
  if (after.requireKey && !before.requireKey) yield "it now requires an idempotency key";
}
