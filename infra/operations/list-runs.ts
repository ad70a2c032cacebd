import {
  DEFAULT_RETRY,
  endedPlace,
  placeInRunsAt,
  present,
  RUNS_INDEX,
  runsAtRange,
  runsKey,
} from "../../shared/internal/definitions.ts";
import {
  ALL_SHARDS,
  type Item,
  KEPT_SIGNAL,
  type Runtime,
  toItem,
  withRetries,
} from "../../shared/internal/runtime.ts";
import { nearName, own } from "../../shared/internal/values.ts";
import type { Listed } from "../build/descriptor.ts";
import type { DescribedWorkflow } from "../build/manifest.ts";
import { UserError } from "../user-error.ts";
import { type RunSummary, summaryOf } from "./describe-run.ts";

// The index of runs is sorted by the stage at which each last waited or failed, and then by age.

export type ListedWorkflow = DescribedWorkflow & { readonly name: string };

export const RUN_ENDINGS = ["succeeded", "rejected", "cancelled"] as const;
export const SIGNAL_FATES = ["kept", "unused"] as const;

/** Default: every live run. */
export interface RunFilter {
  readonly stage?: string | undefined;
  readonly ended?: (typeof RUN_ENDINGS)[number] | undefined;
  readonly signals?: (typeof SIGNAL_FATES)[number] | undefined;
}

type Range = readonly [from: string, to: string];
/** A stage's name starts with a letter. */
const LIVE: Range = ["A", "{"];

export function workflowsIn(listing: readonly Pick<Listed, "name" | "workflow">[]): ListedWorkflow[] {
  return listing.flatMap(({ name, workflow }) => (workflow ? { ...workflow, name } : []));
}

function missing(kind: string, name: string, names: readonly string[]): UserError {
  const near = nearName(name, names);
  return new UserError(
    `no ${kind} is named "${name}"; ${near ? `did you mean "${near}"?` : `there are: ${names.join(", ") || "none"}`}`,
  );
}

export function workflowNamed(listing: readonly Pick<Listed, "name" | "workflow">[], name: string): ListedWorkflow {
  const all = workflowsIn(listing);
  const found = all.find((each) => each.name === name);
  if (found) return found;
  throw missing(
    "workflow",
    name,
    all.map((each) => each.name),
  );
}

export function assertStage({ stages }: ListedWorkflow, stage: string): void {
  if (!own(stages, stage)) throw missing("stage", stage, Object.keys(stages));
}

async function* pages(
  { database, settings }: Runtime,
  partition: string,
  [from, to]: Range,
  limit?: number,
): AsyncGenerator<Item[]> {
  let start: Item | undefined;
  do {
    const { items, next } = await withRetries(DEFAULT_RETRY, () =>
      database.query({
        TableName: settings.receiptsTable,
        IndexName: RUNS_INDEX,
        KeyConditionExpression: "runs = :runs AND runsAt BETWEEN :from AND :to",
        ExpressionAttributeValues: toItem({ ":runs": partition, ":from": from, ":to": to }),
        Limit: limit,
        ExclusiveStartKey: start,
      }),
    );
    yield items;
    start = limit === undefined ? next : undefined;
  } while (start);
}

/** How many live runs are at each stage, and how many signals are kept. It reads one index entry for each. */
export async function countRuns(
  runtime: Runtime,
  { name, stages, renamed }: ListedWorkflow,
): Promise<{ stages: Record<string, number>; keptSignals: number }> {
  const counts = new Map([...Object.keys(stages), KEPT_SIGNAL].map((place) => [place, 0]));
  const countShard = async (shard: string): Promise<void> => {
    for await (const page of pages(runtime, runsKey(name, shard), [KEPT_SIGNAL, LIVE[1]]))
      for (const stored of page.map(({ runsAt }) => placeInRunsAt(runsAt?.S ?? ""))) {
        const place = own(renamed, stored) ?? stored;
        counts.set(place, (counts.get(place) ?? 0) + 1);
      }
  };
  await Promise.all(ALL_SHARDS.map(countShard));
  const keptSignals = counts.get(KEPT_SIGNAL) ?? 0;
  counts.delete(KEPT_SIGNAL);
  return { stages: Object.fromEntries(counts), keptSignals };
}

function rangesOf({ renamed = {} }: ListedWorkflow, { stage, ended, signals }: RunFilter): Range[] {
  if (signals) return [runsAtRange(signals === "kept" ? KEPT_SIGNAL : endedPlace(KEPT_SIGNAL))];
  if (ended) return [runsAtRange(endedPlace(ended))];
  if (stage === undefined) return [LIVE];
  return [stage, ...Object.keys(renamed).filter((old) => renamed[old] === stage)].map(runsAtRange);
}

/** A page of one workflow's runs or signals. `next` is the `after` of the page that follows. */
export async function listRuns(
  runtime: Runtime,
  listing: readonly Listed[],
  name: string,
  filter: RunFilter,
  limit: number,
  after = "",
): Promise<{ runs: RunSummary[]; next: string | undefined }> {
  const workflow = workflowNamed(listing, name);
  if (filter.stage !== undefined) assertStage(workflow, filter.stage);
  const found: { id: string; at: string }[] = [];
  const ranges = rangesOf(workflow, filter).filter(([, to]) => after < to);
  const read = async (shard: string): Promise<void> => {
    for (const [from, to] of ranges)
      for await (const page of pages(
        runtime,
        runsKey(workflow.name, shard),
        [after > from ? after : from, to],
        limit + 2,
      ))
        found.push(...page.map(({ _pk, runsAt }) => ({ id: _pk?.S ?? "", at: runsAt?.S ?? "" })));
  };
  await Promise.all(ALL_SHARDS.map(read));
  const sorted = found.filter(({ at }) => at > after).sort((a, b) => (a.at < b.at ? -1 : 1));
  const receipts = present(await runtime.receipts.read(sorted.slice(0, limit).map(({ id }) => id)));
  return {
    runs: receipts.map((receipt) => summaryOf(receipt, runtime.now(), listing)),
    next: sorted.length > limit ? sorted[limit - 1]?.at : undefined,
  };
}
