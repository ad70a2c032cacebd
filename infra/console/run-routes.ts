import * as z from "zod";
import { statusOf } from "../../shared/internal/definitions.ts";
import { nameOf, type Receipt, type Runtime } from "../../shared/internal/runtime.ts";
import { nameInId, parseStrictJson } from "../../shared/internal/values.ts";
import type { Listed } from "../build/descriptor.ts";
import { entriesOfCorrelation } from "../operations/audit-search.ts";
import { branchesOf } from "../operations/branches.ts";
import { detailOf, summaryOf } from "../operations/describe-run.ts";
import { countRuns, listRuns, RUN_ENDINGS, SIGNAL_FATES, workflowNamed, workflowsIn } from "../operations/list-runs.ts";
import { signalAndWait } from "../operations/send-signal.ts";
import { cancelWork, moveToStage } from "../operations/steer-run.ts";
import { UserError } from "../user-error.ts";
import { type Routes, taking } from "./answer.ts";

const PAGE = 25;
const Run = z.strictObject({ id: z.string().refine(nameInId, "This is not the id of a run.") });
const Listing = z.strictObject({
  workflow: z.string(),
  stage: z.string().optional(),
  ended: z.enum(RUN_ENDINGS).optional(),
  signals: z.enum(SIGNAL_FATES).optional(),
  after: z.string().max(200).optional(),
});
const Branches = Run.extend({ command: z.string(), status: z.string(), after: z.string().optional() });
const signal = { name: z.string(), data: z.string() };
const Signal = z.union([
  Run.extend(signal),
  z.strictObject({ ...signal, workflow: z.string(), tenant: z.string(), key: z.string() }),
]);

/** What the console asks about workflows. `by` names the operator, and throws if the console is read-only. */
export function runRoutes(
  { runtime, listing }: { readonly runtime: Runtime; listing(): Promise<readonly Listed[]> },
  by: () => string,
) {
  const receiptOf = async (id: string): Promise<Receipt> => {
    const [receipt] = await runtime.receipts.read([id]);
    if (!receipt) throw new UserError(`There is no receipt for ${id}.`);
    return receipt;
  };
  return {
    "GET workflows": async () => workflowsIn(await listing()),
    "GET stages": taking(Listing, async ({ workflow }) => countRuns(runtime, workflowNamed(await listing(), workflow))),
    "GET runs": taking(Listing, async ({ workflow, after, ...filter }) =>
      listRuns(runtime, await listing(), workflow, filter, PAGE, after),
    ),
    "GET run": taking(Run, async ({ id }) => detailOf(runtime, await receiptOf(id), await listing())),
    "GET branches": taking(Branches, async ({ id, command, status, after = "" }) => {
      const [all, now] = [await listing(), runtime.now()];
      const entries = await entriesOfCorrelation(runtime, (await receiptOf(id)).correlationId);
      const inputs = new Map(entries.toReversed().map((entry) => [entry.id, entry.input]));
      const rest = (await branchesOf(runtime, id, entries))
        .filter((each) => nameOf(each) === command && statusOf(each, now) === status && each.id > after)
        .sort((a, b) => (a.id < b.id ? -1 : 1));
      const runs = rest.slice(0, PAGE).map((each) => ({ ...summaryOf(each, now, all), input: inputs.get(each.id) }));
      return { runs, next: rest.length > PAGE ? runs.at(-1)?.id : undefined };
    }),
    "POST signal": taking(Signal, async ({ name, data, ...to }) => {
      const request = { to, name, data: parseStrictJson(data.trim() || "{}"), by: by() };
      if ("key" in to && runtime.settings.multiTenant !== (to.tenant !== ""))
        throw new UserError(to.tenant ? "This service has no tenants." : "Say whose key it is: give the tenant.");
      return signalAndWait(runtime, workflowNamed(await listing(), "id" in to ? nameOf(to) : to.workflow), request);
    }),
    "POST cancel-run": taking(Run, async ({ id }) => ({ note: await cancelWork(runtime, id, by()) })),
    "POST move": taking(Run.extend({ stage: z.string(), from: z.string().optional() }), async ({ id, stage, from }) => {
      const operator = by();
      await moveToStage(runtime, await listing(), id, stage, operator, from);
      return {};
    }),
  } satisfies Routes;
}
