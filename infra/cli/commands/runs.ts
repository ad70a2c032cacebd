import { nameInId } from "../../../shared/internal/values.ts";
import { countRuns, listRuns, type RunFilter, workflowNamed, workflowsIn } from "../../operations/list-runs.ts";
import { signalAndWait } from "../../operations/send-signal.ts";
import { cancelWork, moveToStage } from "../../operations/steer-run.ts";
import { UserError } from "../../user-error.ts";
import { type OutputOptions, print, shorten, table, timestamp } from "../output.ts";
import { readInput } from "../read-input.ts";
import { findTarget, operatorName, type TargetOptions } from "../target.ts";

type Options = TargetOptions & OutputOptions;

export async function runs(
  name: string | undefined,
  options: Options & RunFilter & { readonly limit: number; readonly after?: string },
): Promise<void> {
  const { runtime, listing } = await findTarget(options);
  const { stage, ended, signals, limit, after } = options;
  if (name === undefined) {
    if ((stage ?? ended ?? signals ?? after) !== undefined)
      throw new UserError("name the workflow whose runs you want");
    const counts = await Promise.all(
      workflowsIn(await listing()).map(async (each) => ({ workflow: each.name, ...(await countRuns(runtime, each)) })),
    );
    const rows = counts.flatMap(({ workflow, stages, keptSignals }) => [
      ...Object.entries(stages).map((counted) => [workflow, ...counted]),
      ...(keptSignals > 0 ? [[workflow, "(signals that are kept)", keptSignals]] : []),
    ]);
    return print(options, counts, () =>
      rows.length > 0 ? table(["WORKFLOW", "STAGE", "RUNS"], rows) : ["There are no workflows."],
    );
  }
  const page = await listRuns(runtime, await listing(), name, options, limit, after);
  const rows = page.runs.map((run) => [
    timestamp(run.startedAt),
    run.id,
    shorten(run.key ?? run.input ?? "", 60),
    run.tenant,
    run.status,
    run.stage,
    shorten(run.note ?? run.result ?? "", 120),
  ]);
  print(options, page, () => [
    ...(rows.length > 0
      ? table(["SINCE", "ID", "KEY OR INPUT", "TENANT", "STATUS", "STAGE", ""], rows)
      : ["There are none."]),
    ...(ended && rows.length > 0
      ? ['A run that has ended keeps no key or input. "onceward status ID" shows its input from the audit.']
      : []),
    ...(page.next ? [`There are more. Add: --after "${page.next}"`] : []),
  ]);
}

export async function signal(
  subject: string,
  name: string,
  data: string | undefined,
  options: Options & { readonly key?: string; readonly tenant?: string },
): Promise<void> {
  const { runtime, listing } = await findTarget(options);
  const { key, tenant } = options;
  const inId = nameInId(subject);
  if ((inId === undefined) !== (key !== undefined) || (key === undefined && tenant !== undefined))
    throw new UserError("give either a run's id, or a workflow's name with --key");
  const workflow = workflowNamed(await listing(), inId ?? subject);
  if (key !== undefined && runtime.settings.multiTenant !== (tenant !== undefined))
    throw new UserError(
      tenant === undefined ? "say whose key it is, with --tenant" : "this service has no tenants; leave out --tenant",
    );
  const to = key === undefined ? { id: subject } : { key, tenant: tenant ?? "" };
  const { id, ...fate } = await signalAndWait(runtime, workflow, {
    to,
    name,
    data: await readInput(data),
    by: operatorName(),
  });
  print(options, { id, ...fate }, () => [`${fate.status}  ${id}  ${fate.note}`]);
  if (fate.status === "failed" || fate.status === "unused") process.exitCode = 1;
}

export async function cancel(id: string, options: Options): Promise<void> {
  const note = await cancelWork((await findTarget(options)).runtime, id, operatorName());
  print(options, { id, note }, () => [`${id}  ${note}`]);
}

export async function move(id: string, stage: string, options: Options): Promise<void> {
  const { runtime, listing } = await findTarget(options);
  await moveToStage(runtime, await listing(), id, stage, operatorName());
  print(options, { id, stage }, () => [`${id}  moved to ${stage}`]);
}
