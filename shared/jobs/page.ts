import type { Entity } from "../definitions/entity.ts";
import { takeOn } from "../receipts/take-on.ts";
import type { Item } from "../store/attributes.ts";
import type { Address } from "../store/database.ts";
import { collectStoredSecrets } from "../store/entities/decode.ts";
import { fillAddress, fillRecordIn, fillRow, withFindings } from "../store/entities/fill-record.ts";
import { tenantOfItem } from "../store/entities/keys.ts";
import { layoutOf } from "../store/entities/layout.ts";
import { rulesOf, signatureOf, totalIdsOf } from "../store/entities/signature.ts";
import { RetryableError } from "../store/retryable-error.ts";
import { ROW_PREFIX } from "../store/totals/groups.ts";
import { describeError } from "../values/errors/describe-error.ts";
import { schemasAt } from "../values/schema/survey.ts";
import { collectSecrets } from "../values/secrets/redact.ts";
import { REDACTED } from "../values/secrets/secrets.ts";
import { hasSensitive } from "../values/secrets/sensitive.ts";
import { SECOND } from "../values/time.ts";
import { backfillItem, sendForItem } from "./item-tasks.ts";
import { type JobContext, recountingFor } from "./job-context.ts";
import type { Finding, Job, Segment } from "./job-rows.ts";
import { fromJobRow, jobAddress, jobRow, pageDraft } from "./job-rows.ts";
import type { Miscount, Recount } from "./recounting.ts";
import { visitStored } from "./refresh.ts";

/** A page ends when its commit is full, or when it has read this many items. */
const MAX_READ = 1000;
const READ_AT_ONCE = 100;
/** For the page's receipt, its audit entry, its segment and the next page. */
const SPARE_ACTIONS = 5;
const MAX_FINDINGS = 50;

/** Takes one segment of a job a page further, and sends the command for the next. */
export async function runPage(
  context: JobContext,
  entityNamed: (name: string) => Entity,
  id: string,
  number: number,
): Promise<void> {
  const { execution, workspace } = context;
  const { receipts, now } = execution.runtime;
  const { unit } = workspace;
  const address = jobAddress(receipts, id, number);
  const [job, before] = await Promise.all([
    unit.read(jobAddress(receipts, id)).then(fromJobRow<Job>),
    unit.get(address).then(fromJobRow<Segment>),
  ]);
  if (!job || job.isCancelled || before?.page !== execution.draft.id) return;
  const entity = entityNamed(job.entity);
  const feature = job.command ? undefined : recountingFor(execution.runtime, entity);
  const recount = feature && new feature.Recount(execution.runtime, job, entity, number);
  const current = recount ? { ...before, walk: before.walk ?? "open" } : before;
  if (before.stage === "walked") {
    unit.put(address, jobRow(receipts, { ...current, stage: "done" }));
    return endWalk(context, job, entity);
  }
  const { read, ...walked } = await walk(context, job, entity, number, current, recount);
  // Time that was lost to an outage is not made up.
  const dueAt =
    Math.max(before.dueAt, now() - SECOND) + (job.rate ? Math.ceil((read * job.segments * SECOND) / job.rate) : 0);
  const rules = [signatureOf(entity)].filter((signature) => before.rules?.includes(signature) ?? true);
  await sendPage(context, job, number, { ...walked, rules, dueAt });
}

/** Stores a segment's progress, with the command for its next page. */
async function sendPage(
  { execution, workspace }: JobContext,
  job: Job,
  number: number,
  segment: Segment,
): Promise<void> {
  const { receipts, now } = execution.runtime;
  const next = pageDraft(job, number, now());
  workspace.unit.put(jobAddress(receipts, job.id, number), jobRow(receipts, { ...segment, page: next.id }));
  await takeOn(receipts, workspace.unit, { draft: next, dueAt: segment.dueAt });
  workspace.messages.push(next.id);
}

async function walk(
  { execution, workspace: { unit, messages, now } }: JobContext,
  job: Job,
  entity: Entity,
  number: number,
  before: Segment,
  recount: Recount | undefined,
): Promise<Segment & { read: number }> {
  const { runtime, secrets, deadline } = execution;
  const layout = layoutOf(entity);
  const segment = { ...before, findings: [...before.findings], read: 0 };
  const allowance = job.rate ? Math.min(MAX_READ, Math.ceil(job.rate / job.segments)) : MAX_READ;
  const isKeySecret = entity.keyFields.some((field) => schemasAt(entity.schema, field).some(hasSensitive));
  const note = (count: "clashes" | "errors", found: Finding): void => {
    const finding = isKeySecret
      ? { ...found, key: REDACTED, rival: found.rival && { ...found.rival, key: REDACTED } }
      : found;
    segment[count]++;
    if (segment.findings.length < MAX_FINDINGS) segment.findings.push(finding);
    runtime.log({ level: "warn", message: "a job could not deal with an item", job: job.id, ...finding });
  };

  /** A dry run reports what is miscounted. A backfill mends it, so there it is only a change. */
  const judge = (tenant: string, { count, key, detail }: Miscount, isItem: boolean): void => {
    if (count === "errors") note(count, { tenant, key, detail });
    if (count === "errors" || !job.dryRun) return;
    segment[count] = (segment[count] ?? 0) + 1;
    // The rest are left for errors, which have to be mended one by one.
    if (segment.findings.length < MAX_FINDINGS / (isItem ? 4 : 2))
      segment.findings.push({ tenant, key: isItem && isKeySecret ? REDACTED : key, detail });
  };

  /** In the walks that open and close recounts. Says whether the page had room for it. */
  const takeRow = async (stored: Item): Promise<boolean> => {
    const [own, tenant] = [unit.child(), tenantOfItem(stored)];
    if (tenant !== (job.tenant ?? tenant)) return true;
    const address = jobAddress(runtime.receipts, job.id, number);
    const fence = { ...address, seen: await unit.get(address), action: "check" } as const;
    // Once its segment has changed, the page can only go on to the commit that finds that out.
    if (before.walk === "open" && !(await recount?.open(own, stored, fence))) return false;
    const miscount = before.walk === "open" ? undefined : await recount?.close(own, stored);
    if (!own.fits(unit, SPARE_ACTIONS)) return false;
    own.keep();
    if (miscount) judge(tenant, miscount, false);
    segment.changed += Number(miscount?.count === "drift");
    return true;
  };

  /** Says whether the page had room for it. */
  const takeItem = async (stored: Item, address: Address): Promise<boolean> => {
    const own = unit.child();
    let tenant: string | undefined;
    try {
      const opened = layout.open(stored);
      tenant = opened?.tenant;
      if (!opened || tenant === undefined || tenant !== (job.tenant ?? tenant)) return true;
      collectStoredSecrets(entity, opened.item, secrets);
      unit.snapshot.learn(address, stored);
      const item = visitStored(entity, address, await own.get(address), now);
      if (!item) return true;
      collectSecrets(entity.schema, item.value, secrets);
      // Sending for an item does not rest on it, so a busy item cannot hold the page up.
      if (job.command) own.clear();
      const { changed, clashes, removal, message } = await (job.command
        ? sendForItem(execution, job, job.command, own, item)
        : backfillItem(runtime, job, own, item));
      const miscount = await recount?.count(own, item);
      if (own.hasWrites && !own.fits(unit, SPARE_ACTIONS)) return false;
      if (own.hasWrites) own.keep();
      if (message) messages.push(message);
      segment.changed += Number(changed || miscount !== undefined);
      if (job.remove && removal)
        for (const count of ["removed", "cleared"] as const) segment[count] = (segment[count] ?? 0) + removal[count];
      if (miscount) judge(tenant, miscount, true);
      if (clashes.length > 0)
        segment.clashed = [...new Set([...(segment.clashed ?? []), ...clashes.map(({ rule }) => `unique ${rule}`)])];
      for (const { rule, rival } of clashes)
        note("clashes", {
          tenant,
          key: address.key,
          detail: `its "${rule}" is taken`,
          rival: { tenant: tenantOfItem(rival), key: rival._pk?.S ?? "" },
        });
    } catch (error) {
      if (error instanceof RetryableError) throw error;
      note("errors", {
        tenant: tenant ?? "",
        key: address.key,
        detail: secrets.scrub(describeError(error)).slice(0, 500).toWellFormed(),
      });
    }
    segment.items++;
    return true;
  };

  /** An entity that has lost its last total has no recount to delete the rows, whose groups may be named by a dropped field. */
  const takeAny = async (stored: Item, address: Address): Promise<boolean> => {
    const isStray = job.remove && !recount && !entity.table && address.key.startsWith(ROW_PREFIX);
    if (!isStray) return takeItem(stored, address);
    const [own, tenant] = [unit.child(), tenantOfItem(stored)];
    if (job.dryRun || tenant !== (job.tenant ?? tenant)) return true;
    unit.snapshot.learn(address, stored);
    if (await own.get(address)) own.delete(address);
    if (!own.fits(unit, SPARE_ACTIONS)) return false;
    own.keep();
    return true;
  };

  const take = recount && before.walk !== "count" ? takeRow : takeAny;
  const hasTime = (): boolean => segment.read === 0 || deadline.leftMs > deadline.totalMs / 2;
  while (segment.read < allowance && hasTime()) {
    const { items, next } = await runtime.database.scan({
      TableName: job.table,
      Segment: number,
      TotalSegments: job.segments,
      Limit: Math.min(READ_AT_ONCE, allowance - segment.read),
      ExclusiveStartKey: segment.cursor === undefined ? undefined : layout.keyAt(segment.cursor),
    });
    if (before.walk !== "close") await recount?.prefetch(items);
    for (const stored of items) {
      const address = layout.addressOf(job.table, stored);
      if (!hasTime() || !(await take(stored, address))) return segment;
      segment.cursor = address.key;
      segment.read++;
    }
    if (!next) return { ...segment, cursor: undefined, stage: "walked" };
    segment.cursor = layout.addressOf(job.table, next).key;
  }
  return segment;
}

/**
 * The last segment of a backfill to end a walk begins the next. After the last walk, it records which rules it has made
 * complete, and which it has found not to be.
 */
async function endWalk(context: JobContext, job: Job, entity: Entity): Promise<void> {
  const [{ runtime }, { unit }] = [context.execution, context.workspace];
  if (job.command || entity.table) return;
  const addresses = Array.from({ length: job.segments }, (_, number) => jobAddress(runtime.receipts, job.id, number));
  const segments = await Promise.all(addresses.map((address) => unit.get(address).then(fromJobRow<Segment>)));
  if (!segments.every((segment): segment is Segment => segment?.stage === "done")) return;
  // The first of three walks changes no item, so the second follows even if the entity has lost its totals since.
  const ended = segments.find(({ walk }) => walk)?.walk;
  const [signature, rules, totals] = [signatureOf(entity), rulesOf(entity), Object.values(totalIdsOf(entity))];
  const isOneCode = segments.every((segment) => segment.rules?.includes(signature));
  const isClean = segments.every(({ errors }) => errors === 0);
  // Closing a recount that has missed an item would take that item off its total.
  const walk = ended === "open" ? "count" : ended === "count" && isOneCode && isClean ? "close" : undefined;
  for (const [number, segment] of walk ? segments.entries() : [])
    await sendPage(context, job, number, { ...segment, stage: "walking", walk });
  if (walk || job.dryRun) return;

  const address = fillAddress(runtime.settings.receiptsTable, entity.name);
  const known = fillRecordIn(await unit.get(address), signature, rules, runtime.now(), totals);
  const hasSeenAll = job.tenant === undefined && job.startedAt >= known.otherSince && isOneCode;
  const isComplete = (rule: string): boolean =>
    (hasSeenAll || known.rules[rule] === true) && isClean && segments.every(({ clashed }) => !clashed?.includes(rule));
  const record = withFindings(known, rules, isComplete);
  unit.put(address, fillRow(ended === "close" && hasSeenAll && isClean ? { ...record, totals } : record));
}
