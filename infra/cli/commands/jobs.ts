import { incompleteText, JOB_COMMAND } from "../../../shared/internal/definitions.ts";
import type { Runtime } from "../../../shared/internal/runtime.ts";
import { sleep } from "../../../shared/internal/values.ts";
import { sendingForEach } from "../../operations/for-each.ts";
import type { JobStatus } from "../../operations/jobs.ts";
import { assertDropped, cancelJob, jobStatus, listJobs, startJob, unfilledRules } from "../../operations/jobs.ts";
import { tableNameOf } from "../../operations/stored-items.ts";
import { UserError } from "../../user-error.ts";
import type { OutputOptions } from "../output.ts";
import { counted, print, progress, table, timestamp } from "../output.ts";
import { readInput } from "../read-input.ts";
import type { TargetOptions } from "../target.ts";
import { entityOf, findTarget, operatorName } from "../target.ts";

interface StartOptions extends TargetOptions, OutputOptions {
  readonly tenant?: string;
  readonly input?: string;
  readonly remove?: readonly string[];
  readonly dryRun?: boolean;
  readonly rate?: number;
  readonly segments: number;
  readonly wait: boolean;
}

/** `onceward backfill`, and with a command, `onceward for-each`. */
export async function start(name: string, commandName: string | undefined, options: StartOptions): Promise<void> {
  const { tenant, rate, segments, remove, dryRun = false } = options;
  const target = await findTarget(options);
  const { runtime } = target;
  const entity = await entityOf(target, name, tenant);
  assertDropped(entity, await target.entities(), remove);
  const listed = (await target.listing()).find((each) => each.name === commandName && each.kind === "command");
  if (commandName !== undefined && !listed)
    throw new UserError(`no command is named "${commandName}"; see "onceward list"`);
  const input = options.input === undefined ? undefined : await readInput(options.input);
  const sending = listed && sendingForEach(entity, listed, input);
  if (target.staleBecause !== undefined)
    throw new UserError(
      `the local runner still has the code from before your last save, which failed:\n${target.staleBecause}`,
    );
  const job = { entity: name, table: tableNameOf(runtime, entity), tenant, rate, segments, dryRun, by: operatorName() };
  const id = await startJob(runtime, { ...job, remove, ...sending });
  if (!options.wait) return print(options, { id }, () => [id]);
  console.error(`Started ${id}. It goes on if you stop this; see "onceward jobs".`);
  await show(runtime, id, options);
}

const taskOf = ({ command, remove, dryRun }: JobStatus): string =>
  `${command ? `send ${command.name}` : "backfill"}${remove ? ` without ${remove.join(", ")}` : ""}${dryRun ? " (dry run)" : ""}`;

function countsOf({ items, changed, removed, clashes, errors, drift, unchecked, command, dryRun }: JobStatus): string {
  const done = `${changed} ${dryRun ? "would be " : ""}${command ? "sent" : "changed"}`;
  return [
    counted(items, "item"),
    done,
    ...(removed === undefined ? [] : [`${removed} with a field ${dryRun ? "to remove" : "removed"}`]),
    counted(clashes, "clash", "clashes"),
    counted(errors, "error"),
    ...(drift === undefined ? [] : [`${drift} miscounted`]),
    ...(unchecked ? [`${counted(unchecked, "group")} too busy to check`] : []),
  ].join(", ");
}

async function show(runtime: Runtime, id: string, options: OutputOptions & { readonly wait?: boolean }): Promise<void> {
  const report = progress();
  let job = await jobStatus(runtime, id);
  for (; options.wait && job?.status === "running"; job = await jobStatus(runtime, id)) {
    report(`${countsOf(job)}; ${job.segmentsDone} of ${job.segments} segments done...`);
    await sleep(300);
  }
  if (!job) throw new UserError(`there is no job "${id}"; see "onceward jobs"`);
  const { findings, stoppedPages, clashes, errors, drift, status, items, cleared = items } = job;
  const summary = `The job over ${job.entity}, ${taskOf(job)}, is ${status}: ${countsOf(job)}.`;
  print(options, job, () => [
    ...findings.map(({ key, detail, rival }) => `${key}: ${detail}${rival ? ` by ${rival.key}` : ""}`),
    ...(findings.length < clashes + errors
      ? [`${clashes + errors - findings.length} more are not kept here. See the logs of ${JOB_COMMAND}.`]
      : []),
    summary,
    ...(clashes + errors > 0 && !job.command ? ["Fix these items, and then run the backfill again."] : []),
    ...(cleared < items
      ? [
          `${counted(items - cleared, "item")} may still hold such a field: the schema has it, the item has an error, or an earlier release ran the job.`,
        ]
      : []),
    ...(status === "done" && job.removed === 0 && items > 0 && cleared === items
      ? ["No item had such a field. Unless it was removed before, check its spelling."]
      : []),
    ...(drift ? ["Run the backfill without --dry-run to mend the totals."] : []),
    ...(stoppedPages.length > 0
      ? [`Some pages failed. See "onceward failed", and go on with: onceward replay --command ${JOB_COMMAND}`]
      : []),
  ]);
  if (clashes + errors > 0 || drift || cleared < items || status === "stopped") process.exitCode = 1;
}

export async function jobs(
  id: string | undefined,
  options: TargetOptions & OutputOptions & { readonly cancel?: boolean; readonly wait?: boolean },
): Promise<void> {
  const target = await findTarget(options);
  const { runtime } = target;
  if (id !== undefined && options.cancel) await cancelJob(runtime, id, operatorName());
  if (id !== undefined) return show(runtime, id, options);
  const [all, unfilled] = await Promise.all([
    listJobs(runtime, 50),
    target.entities().then((entities) => unfilledRules(runtime, entities)),
  ]);
  const rows = all.map((job) => [
    timestamp(job.startedAt),
    job.id,
    job.entity,
    job.tenant,
    taskOf(job),
    job.status,
    countsOf(job),
  ]);
  print(options, { jobs: all, unfilled }, () => [
    ...(rows.length > 0
      ? table(["STARTED", "ID", "ENTITY", "TENANT", "TASK", "STATUS", "SO FAR"], rows)
      : ["There are no jobs."]),
    ...unfilled.map(({ entity, rule }) => `Warning: ${incompleteText(entity, rule)}`),
  ]);
}
