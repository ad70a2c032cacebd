import * as z from "zod";
import { incompleteText, present } from "../../shared/internal/definitions.ts";
import { nameOf, type Runtime } from "../../shared/internal/runtime.ts";
import { AUDIT_OUTCOMES, nameInId, Refusal } from "../../shared/internal/values.ts";
import type { DescribedEntity } from "../build/described-entity.ts";
import type { Listed } from "../build/descriptor.ts";
import { auditPage } from "../operations/audit-search.ts";
import { browseItems } from "../operations/browse-items.ts";
import { isRun } from "../operations/describe-run.ts";
import { find } from "../operations/find.ts";
import { BREAKS, historyOf } from "../operations/history.ts";
import { cancelJob, listJobs, unfilledRules } from "../operations/jobs.ts";
import { liftPause, listLimits } from "../operations/limits.ts";
import { byCause, countFailed, describeFailed, failedReceipts } from "../operations/list-failed.ts";
import { type Remedy, recover } from "../operations/recover.ts";
import { inParallel } from "../operations/scan.ts";
import { shownInput } from "../operations/shown-input.ts";
import { type ShownTotal, showTotals } from "../operations/totals.ts";
import { trace } from "../operations/trace.ts";
import { heldKeys, listWaiting } from "../operations/waiting.ts";
import { UserError } from "../user-error.ts";
import { type Routes, taking } from "./answer.ts";
import { runRoutes } from "./run-routes.ts";

/** The service that a console shows. */
export interface Inspected {
  readonly id: string;
  /** Says which it is. */
  readonly label: string;
  readonly runtime: Runtime;
  /** How the audit names whoever changes something. Without one, the console is read-only. */
  readonly operator: string | undefined;
  listing(): Promise<readonly Listed[]>;
  entities(): Promise<readonly DescribedEntity[]>;
}

const PAGE = 50;
const MAX_JOBS = 200;
const text = z.string().optional();
const time = z.coerce.number<number>().int().min(0).max(8e15);
const ById = z.strictObject({ id: z.string().min(1) });
const ByIds = z.strictObject({ ids: z.array(z.string().min(1)).max(100) });
const Search = z.strictObject({
  ...{ name: text, caller: text, tenant: text, before: text },
  ...{ outcome: z.enum(AUDIT_OUTCOMES).optional(), since: time, until: time },
});

/** The failed work of one command that has one cause. */
export interface Cause {
  readonly cause: string;
  readonly name: string;
  readonly code: string;
  /** Those of the latest failure. */
  readonly error: string | undefined;
  readonly stack: string | undefined;
  /** When the earliest and the latest failed. */
  readonly first: number;
  readonly last: number;
  readonly ids: string[];
}

/** Failed work by what went wrong, the commonest first. */
async function failuresByCause(runtime: Runtime): Promise<Cause[]> {
  const all = (await failedReceipts(runtime)).map(({ id, problem, lastError, lastStack: stack, watchAt: at }) => ({
    ...{ id, name: nameOf({ id }), at },
    ...{ code: problem.code, error: lastError ?? problem.detail, stack },
  }));
  return byCause(all).map(([cause, alike]) => {
    const { id, at: last, ...latest } = alike.at(-1) as (typeof all)[number];
    return { ...latest, cause, first: alike[0]?.at ?? last, last, ids: alike.map((each) => each.id) };
  });
}

export type OperatorRoutes = ReturnType<typeof operatorRoutes>;

/** What the console asks of any service, local or deployed. */
export function operatorRoutes(inspected: Inspected) {
  const { id, label, runtime, operator, listing, entities } = inspected;
  const entityNamed = async (name: string): Promise<DescribedEntity> => {
    const found = (await entities()).find((entity) => entity.name === name);
    if (!found) throw new UserError(`No entity is named "${name}".`);
    return found;
  };
  const by = (): string => {
    if (operator !== undefined) return operator;
    throw new Refusal(403, "read-only", "This console is read-only. Start it with --write to change anything.");
  };
  const changeEach = async (
    remedy: Remedy,
    ids: readonly string[],
    why?: string,
  ): Promise<{ changed: string[]; refusal?: string }> => {
    const [name, changed, refusals] = [by(), [] as string[], [] as string[]];
    await inParallel(ids, 10, async (each) => {
      const outcome = await recover(runtime, remedy, each, name, why);
      if (outcome.changed) changed.push(each);
      else refusals.push(`${each}: ${outcome.note}.`);
    });
    return { changed, refusal: refusals[0] };
  };

  return {
    "GET service": async () => ({
      id,
      label,
      isReadOnly: operator === undefined,
      hasTenants: runtime.settings.multiTenant,
      outcomes: AUDIT_OUTCOMES,
      listing: await listing(),
    }),
    "GET find": taking(z.object({ text: z.string().max(1000).regex(/\S/), tenant: text }), (given) =>
      find(inspected, [given.text], given.tenant),
    ),
    "GET trace": taking(z.object({ id: text }), (given) => trace(runtime, given.id || "none")),
    "GET audit": taking(Search, async (filter) => {
      const { entries, next: before } = await auditPage(runtime, filter, PAGE);
      const hasMore = before !== undefined && (await auditPage(runtime, { ...filter, before }, 1)).entries.length > 0;
      return { entries, next: hasMore ? before : undefined };
    }),
    "GET failed-count": async () => (await countFailed(runtime)).values().reduce((sum, count) => sum + count, 0),
    "GET causes": () => failuresByCause(runtime),
    "POST failures": taking(ByIds, async ({ ids }) => {
      const receipts = present(await runtime.receipts.read(ids.filter(nameInId)));
      const failed = receipts.filter((receipt) => receipt.status === "failed");
      const all = await listing();
      return Promise.all(
        failed.map(async (receipt) => {
          const work = await describeFailed(runtime, receipt);
          const input = receipt.unsettled ? undefined : shownInput(receipt, all);
          const body = input === undefined ? work.body : JSON.stringify(input);
          return { ...work, body, isRun: isRun(receipt) };
        }),
      );
    }),
    "POST replay": taking(ByIds, ({ ids }) => changeEach("replay", ids)),
    "POST discard": taking(ByIds, ({ ids }) => changeEach("discard", ids)),
    "POST settle": taking(ByIds.extend({ note: text }), ({ ids, note }) => changeEach("settle", ids, note)),
    "GET waiting": taking(z.object({ after: text, name: text }), async (wanted) =>
      listWaiting(runtime, await listing(), { ...wanted, limit: PAGE }),
    ),
    "GET limits": () => listLimits(runtime),
    "POST lift": taking(ById, async (given) => ({ changed: await liftPause(runtime, given.id, by()) })),
    "GET held": async () => {
      const all = await listing();
      return heldKeys(runtime, (name) => all.find((each) => each.name === name)?.target?.orderBy);
    },
    ...runRoutes(inspected, by),
    "GET jobs": async () => {
      const jobs = await listJobs(runtime, MAX_JOBS + 1);
      const unfilled = (await unfilledRules(runtime, await entities())).map((each) => ({
        ...each,
        text: incompleteText(each.entity, each.rule),
      }));
      return { jobs: jobs.slice(0, MAX_JOBS), isCut: jobs.length > MAX_JOBS, unfilled };
    },
    "POST cancel-job": taking(ById, (given) => cancelJob(runtime, given.id, by()).then(() => ({}))),
    "GET entities": async () =>
      (await entities()).map(({ name, keyFields, shared, totals = [] }) => ({
        ...{ name, keyFields },
        totals: totals.map((total) => total.name),
        hasTenants: runtime.settings.multiTenant && !shared,
      })),
    "GET items": taking(z.object({ entity: z.string(), tenant: text, from: text }), async ({ entity, ...where }) =>
      browseItems(runtime, await entityNamed(entity), await entities(), { ...where, limit: PAGE }),
    ),
    "GET totals": taking(
      z.object({ entity: z.string(), name: z.string(), tenant: text, from: text }),
      async ({ entity, name, tenant, from }) => {
        const described = await entityNamed(entity);
        // Of a total by date, the latest groups matter most.
        const isDated = described.totals?.find((total) => total.name === name)?.by[0]?.isPeriod;
        const page = { limit: 100, cursor: from, order: isDated ? "descending" : "ascending" } as const;
        const [{ cursor, ...total }] = (await showTotals(runtime, described, { name, tenant, ...page })) as [
          ShownTotal,
        ];
        return { ...total, next: cursor };
      },
    ),
    "POST history": taking(
      z.object({ entity: z.string(), tenant: z.string(), key: z.array(z.string()), from: text }),
      async ({ entity, ...where }) => {
        const described = await entityNamed(entity);
        // A link from an audit entry has the command's tenant, which a shared item has not.
        const tenant = described.shared ? "" : where.tenant;
        return { ...(await historyOf(runtime, described, { ...where, tenant, limit: PAGE })), tenant, breaks: BREAKS };
      },
    ),
  } satisfies Routes;
}
