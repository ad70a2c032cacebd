import { actionButton, agrees, type Outcome } from "./action.ts";
import { badge, byId, type Child, count, empty, h, moment, quiet, table } from "./dom.ts";
import { pageOf, pager } from "./pager.ts";
import { type Answer, ask, askFor, type Service } from "./runner.ts";
import type { View } from "./view.ts";

type Job = Answer<"GET jobs">["jobs"][number];

/** Jobs with their progress. */
export function jobsView({ isReadOnly }: Service): View {
  const cancel = async (id: string): Promise<Outcome> => {
    if (!agrees("Cancel this job", "What it has done stays done.")) return undefined;
    await ask("cancel-job", { id });
    return { said: "The job is cancelled.", isDone: true };
  };
  const row = (job: Job): Child[] => {
    const { id, entity, command, tenant, dryRun, by, startedAt, status, segments, segmentsDone, findings } = job;
    const { remove, removed, items, cleared = items } = job;
    const task = command ? `${command.name} for each of ${entity}` : `backfill ${entity}`;
    const counts = [
      `${count(items, "item")} read`,
      `${job.changed.toLocaleString("en")} ${dryRun ? "would be " : ""}${command ? "sent" : "rewritten"}`,
      removed !== undefined && `${removed.toLocaleString("en")} with a field ${dryRun ? "to remove" : "removed"}`,
      cleared < items && `${(items - cleared).toLocaleString("en")} may still hold such a field`,
      job.clashes > 0 && `${job.clashes} clashing`,
      job.errors > 0 && count(job.errors, "error"),
      job.drift !== undefined && `${job.drift} miscounted`,
    ];
    return [
      moment(startedAt),
      [
        h("strong", {}, task, remove && ` without ${remove.join(", ")}`),
        quiet(tenant ?? "every tenant", by, dryRun && "dry run", id),
      ],
      badge(status),
      [
        h("progress", { max: segments, value: segmentsDone, "aria-label": "Segments done" }),
        quiet(`${segmentsDone} of ${count(segments, "segment")}`, ...counts),
        ...findings.slice(0, 5).map(({ key, detail }) => h("p", { class: "reason" }, `${key}: ${detail}`)),
        findings.length > 5 && quiet(`For the rest: onceward jobs ${id}`),
        status === "stopped" && quiet("Replay its failed pages to go on."),
      ],
      status === "running" && !isReadOnly && actionButton("Cancel", id, () => cancel(id)),
    ];
  };
  const load = async (_all: object, from: string | undefined) => {
    const { jobs, ...rest } = await askFor("jobs");
    return { ...pageOf(jobs, from), ...rest };
  };
  const list = pager(byId("jobs-list"), "page", load, ({ rows, unfilled, isCut, next }) => [
    ...unfilled.map(({ text }) => h("p", { class: "refused" }, text)),
    rows.length === 0
      ? empty("No job has run. Start one with onceward backfill or onceward for-each.")
      : table(["Started", "Job", "Status", "Progress", "Actions"], rows.map(row)),
    isCut && !next && quiet("Older jobs are not shown."),
  ]);
  return async () => (await list({}))?.rows.some(({ status }) => status === "running");
}
