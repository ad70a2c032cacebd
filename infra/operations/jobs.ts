import {
  DEFAULT_RETRY,
  fillAddress,
  fillRecordIn,
  JOB_COMMAND,
  jobInRowId,
  present,
  WATCH_INDEX,
} from "../../shared/internal/definitions.ts";
import type { Counts, Finding, ImportBatch, Imported, Job, Runtime, Segment } from "../../shared/internal/runtime.ts";
import {
  Conflict,
  commandFor,
  fromJobRow,
  fromOutside,
  JOBS_PARTITION,
  jobAddress,
  jobRow,
  NO_COUNTS,
  pageDraft,
  Snapshot,
  storeParts,
  TooLarge,
  takeOn,
  toItem,
  UnitOfWork,
  unfilledInOlderStack,
  withRetries,
} from "../../shared/internal/runtime.ts";
import { fromJson, mapValues, newCorrelationId, SECOND, sleep } from "../../shared/internal/values.ts";
import type { DescribedEntity } from "../build/described-entity.ts";
import { UserError } from "../user-error.ts";
import { auditOperator } from "./operator-audit.ts";
import { incompleteTotals } from "./totals.ts";

export interface JobStatus extends Job, Counts {
  /** `stopped` has a page that is failed, or was discarded. Replaying a failed one takes the job on from there. */
  readonly status: "running" | "done" | "stopped" | "cancelled";
  readonly segmentsDone: number;
  readonly stoppedPages: readonly string[];
  /** Up to 50 for each segment. */
  readonly findings: readonly Finding[];
}

/** Commits what `fill` puts into a unit. All of it is new, so a conflict means that an unanswered try has landed. */
export async function commitNew({ database }: Runtime, fill: (unit: UnitOfWork) => unknown): Promise<void> {
  const unit = new UnitOfWork(new Snapshot(database));
  await fill(unit);
  await withRetries(DEFAULT_RETRY, () =>
    unit.commit().catch((error: unknown) => (error instanceof Conflict ? undefined : Promise.reject(error))),
  );
}

/** Throws unless these can be fields that an entity has dropped. The job itself judges a nested one, item by item. */
export function assertDropped(
  entity: DescribedEntity,
  all: readonly DescribedEntity[],
  paths: readonly string[] = [],
): void {
  if (!Array.isArray(paths) || !paths.every((path) => typeof path === "string" && /^[^.](.*[^.])?$/s.test(path)))
    throw new UserError('name each field to remove, like "nickname" or "address.line2"');
  // In an existing table, entities whose keys have the same form may be views of one item.
  const placeOf = ({ name, mapping }: DescribedEntity): string =>
    mapping
      ? [mapping.name, ...Object.values(mapping.key)]
          .join()
          .replace(/\{.*?\}/g, "{}")
          .toLowerCase()
      : `#${name}`;
  for (const { name, fields } of all.filter((each) => placeOf(each) === placeOf(entity))) {
    const kept = paths.find((path) => fields.includes(name === entity.name ? path : path.split(".")[0]));
    if (kept) throw new UserError(`the schema of ${name} still has "${kept}"; drop it and deploy, and then remove it`);
  }
}

/** Stores a job and the first page of each segment, in one commit. The service does the rest. */
export async function startJob(runtime: Runtime, asked: Omit<Job, "id" | "startedAt">): Promise<string> {
  const { receipts } = runtime;
  const now = runtime.now();
  const job: Job = {
    ...asked,
    id: newCorrelationId(now),
    startedAt: now,
    segments: Math.min(asked.segments, asked.rate ?? asked.segments),
  };
  await commitNew(runtime, async (unit) => {
    unit.put(jobAddress(receipts, job.id), jobRow(receipts, job));
    for (let number = 0; number < job.segments; number++) {
      const draft = pageDraft(job, number, now);
      unit.put(
        jobAddress(receipts, job.id, number),
        jobRow(receipts, { ...NO_COUNTS, stage: "walking", page: draft.id, dueAt: now, findings: [] }),
      );
      await takeOn(receipts, unit, { draft, dueAt: now });
    }
    const { entity, command, remove, dryRun, by, tenant } = job;
    auditOperator(
      runtime,
      unit,
      { name: command ? "for-each" : "backfill", by, tenant, correlationId: job.id },
      { entity, command: command?.name, remove, dryRun },
    );
  });
  return job.id;
}

export function jobStatus(runtime: Runtime, id: string): Promise<JobStatus | undefined> {
  const { receipts, database } = runtime;
  return withRetries(DEFAULT_RETRY, async () => {
    const snapshot = new Snapshot(database);
    const job = fromJobRow<Job>(await snapshot.read(jobAddress(receipts, id)));
    if (!job) return undefined;
    const rows = await Promise.all(
      Array.from({ length: job.segments }, (_, number) => snapshot.read(jobAddress(receipts, id, number))),
    );
    const segments = present(rows.map(fromJobRow<Segment>));
    const open = segments.filter(({ stage }) => stage !== "done");
    const pages = present(await receipts.read(open.map(({ page }) => page)));
    const stoppedPages = pages
      .filter(({ status }) => status === "failed" || status === "cancelled")
      .map((page) => page.id);
    const isStopped = stoppedPages.length === open.length;
    return {
      ...job,
      ...(mapValues(
        {
          ...NO_COUNTS,
          ...(job.remove && { removed: 0, cleared: 0 }),
          ...(job.dryRun && segments.some(({ walk }) => walk) && { drift: 0, unchecked: 0 }),
        },
        (_, count) => segments.reduce((sum, segment) => sum + (segment[count as keyof Counts] ?? 0), 0),
      ) as unknown as Counts),
      status: open.length === 0 ? "done" : job.isCancelled ? "cancelled" : isStopped ? "stopped" : "running",
      segmentsDone: segments.length - open.length,
      stoppedPages,
      findings: segments.flatMap(({ findings }) => findings),
    };
  });
}

/** The newest jobs. */
export async function listJobs(runtime: Runtime, limit: number): Promise<JobStatus[]> {
  const { items } = await withRetries(DEFAULT_RETRY, () =>
    runtime.database.query({
      TableName: runtime.settings.receiptsTable,
      IndexName: WATCH_INDEX,
      KeyConditionExpression: "watch = :watch",
      ExpressionAttributeValues: toItem({ ":watch": JOBS_PARTITION }),
      ScanIndexForward: false,
      Limit: limit,
    }),
  );
  return present(await Promise.all(items.map(({ _pk }) => jobStatus(runtime, jobInRowId(_pk?.S ?? "")))));
}

/** Each segment stops before its next page. */
export function cancelJob(runtime: Runtime, id: string, by: string): Promise<void> {
  return withRetries(DEFAULT_RETRY, async () => {
    const unit = new UnitOfWork(new Snapshot(runtime.database));
    const address = jobAddress(runtime.receipts, id);
    const job = fromJobRow<Job>(await unit.get(address));
    if (!job || job.isCancelled) return;
    unit.put(address, jobRow(runtime.receipts, { ...job, isCancelled: true }));
    auditOperator(
      runtime,
      unit,
      { name: "cancel-job", by, tenant: job.tenant, correlationId: id },
      { entity: job.entity },
    );
    await unit.commit();
  });
}

/** The indexes, unique rules, expiries and totals that are not known to hold for every item. */
export async function unfilledRules(
  runtime: Runtime,
  entities: readonly DescribedEntity[],
): Promise<{ entity: string; rule: string }[]> {
  const { database, settings, now } = runtime;
  const snapshot = new Snapshot(database);
  const ofEntity = async (entity: DescribedEntity): Promise<{ entity: string; rule: string }[]> => {
    const { name, rules, signature } = entity;
    const lacking = signature
      ? Object.entries(
          fillRecordIn(
            await snapshot.read(fillAddress(settings.receiptsTable, name)),
            signature,
            Object.keys(rules),
            now(),
          ).rules,
        ).flatMap(([rule, isComplete]) => (isComplete ? [] : rule))
      : await unfilledInOlderStack(snapshot, settings.receiptsTable, name, rules);
    const totals = (await incompleteTotals(runtime, entity)).map((total) => `total ${total}`);
    return [...lacking, ...totals].sort().map((rule) => ({ entity: name, rule }));
  };
  return (await Promise.all(entities.map(ofEntity))).flat();
}

/** A line that is longer than this is a batch by itself. */
export const MAX_BATCH_BYTES = 100_000;

/** Has the service import some lines, and waits for what became of each. */
export async function runImport(runtime: Runtime, tenant: string, by: string, batch: ImportBatch): Promise<Imported[]> {
  const { receipts } = runtime;
  const long = batch.lines.find(({ text }) => Buffer.byteLength(text) > MAX_BATCH_BYTES);
  const input = JSON.stringify(long ? { ...batch, lines: [{ ...long, text: "" }] } : batch);
  const draft = commandFor({ name: JOB_COMMAND }, fromOutside("handler", by, tenant, runtime.now()), { input }, "none");
  const allRefused = (detail: string): Imported[] => batch.lines.map(() => ({ status: "refused", detail }));
  try {
    await commitNew(runtime, async (unit) => {
      const overflow = await withRetries(DEFAULT_RETRY, () => storeParts(receipts, unit, draft.id, long?.text ?? ""));
      await takeOn(receipts, unit, { draft: { ...draft, overflow }, dueAt: draft.acceptedAt });
    });
  } catch (error) {
    if (error instanceof TooLarge) return allRefused("It is too large to import.");
    throw error;
  }
  for (let pause = 50; ; pause = Math.min(pause * 1.3, SECOND)) {
    await sleep(pause);
    const [receipt] = await receipts.read([draft.id]);
    if (receipt?.status === "succeeded") return fromJson(receipt.result) as Imported[];
    if (receipt?.status !== "queued")
      return allRefused(`Its batch ${draft.id} did not succeed. ${receipt?.lastError ?? ""}`);
  }
}
