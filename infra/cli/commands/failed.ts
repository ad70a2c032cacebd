import type { FailedWork } from "../../operations/failed-work.ts";
import { byCause, countFailed, describeFailed } from "../../operations/list-failed.ts";
import { watchedPage } from "../../operations/watch-list.ts";
import { type OutputOptions, print, shorten, table, timestamp } from "../output.ts";
import { findTarget, type TargetOptions } from "../target.ts";

interface Options extends TargetOptions, OutputOptions {
  readonly command?: string;
  readonly reveal?: boolean;
  readonly limit?: number;
  readonly after?: string;
}

const PAGE = 50;

/** Work that failed for one cause. It mostly fails in one place, so its stack is shown once. */
function linesOf(work: readonly FailedWork[]): string[] {
  const rows = work.map((each) => [
    timestamp(each.failedAt),
    each.id,
    each.tenant,
    each.deliveries,
    shorten(each.body ?? "(withheld)", 60),
    each.error,
  ]);
  const calls = work.flatMap(({ id, calls = [], unsettledBy }) =>
    calls.map(({ step, command, token, result }) => [
      id,
      unsettledBy ? "unsettled" : "begun",
      command ? `${command}: ${step}` : step,
      token,
      shorten(JSON.stringify(result) ?? "", 60),
    ]),
  );
  const { name, code, stack } = work[0] as FailedWork;
  return [
    `${work.length} of ${name}, as ${code}:`,
    ...table(["FAILED AT", "ID", "TENANT", "TRIES", "BODY", "ERROR"], rows),
    ...(calls.length > 0 ? ["", ...table(["ID", "CALL", "STEP", "TOKEN", "RESULT"], calls)] : []),
    ...(stack ? ["", ...stack.split("\n").map((line) => `  ${line}`)] : []),
  ];
}

export async function failed(options: Options): Promise<void> {
  // A script that reads the JSON takes it for the whole list, unless it asks for a page.
  const { command: name, reveal, json, after, limit = json ? Number.POSITIVE_INFINITY : PAGE } = options;
  const { runtime } = await findTarget(options);
  const { receipts, next } = await watchedPage(runtime, "failed", { name, limit, after });
  const work: FailedWork[] = [];
  for (const receipt of receipts) work.push(await describeFailed(runtime, receipt, reveal));
  const counts = next ? [...(await countFailed(runtime))].filter(([each]) => each === (name ?? each)) : [];
  const inAll = counts.sort(([, a], [, b]) => b - a).map(([each, count]) => `${count} of ${each}`);
  const more = next ? [`In all: ${inAll.join(", ")}. For the next page, add: --after "${next}"`] : [];
  if (json) for (const line of more) console.error(line);
  const parts = [...byCause(work).map(([, alike]) => linesOf(alike)), ...more.map((line) => [line])];
  print(options, work, () =>
    work.length > 0
      ? parts.flatMap((lines) => ["", ...lines]).slice(1)
      : [after ? "There are no more." : "Nothing has failed."],
  );
}
