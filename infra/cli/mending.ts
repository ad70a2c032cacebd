import { userInfo } from "node:os";
import { nameInId } from "../../shared/encoding/ids.ts";
import { discard, replay } from "../../shared/runtime/transitions.ts";
import { listFailed } from "../operations/list-failed.ts";
import { type OutputOptions, print, progress, shorten, table, timestamp } from "./output.ts";
import { findTarget, type TargetOptions } from "./target.ts";

interface Options extends TargetOptions, OutputOptions {
  readonly command?: string;
  readonly reveal?: boolean;
}

const AT_ONCE = 10;

export async function failed(options: Options): Promise<void> {
  const work = await listFailed((await findTarget(options)).runtime, { name: options.command, reveal: options.reveal });
  const rows = work.map((each) => [
    timestamp(each.failedAt),
    each.id,
    each.tenant,
    each.deliveries,
    shorten(each.body ?? "(withheld)", 60),
    each.error,
  ]);
  print(options, work, () =>
    rows.length > 0 ? table(["FAILED AT", "ID", "TENANT", "TRIES", "BODY", "ERROR"], rows) : ["Nothing has failed."],
  );
}

export async function mend(verb: "replay" | "discard", given: readonly string[], options: Options): Promise<void> {
  const { runtime } = await findTarget(options);
  const ids =
    options.command === undefined
      ? [...new Set(given)]
      : (await listFailed(runtime, { name: options.command })).map(({ id }) => id);
  const by = `operator:${userInfo().username}`;
  const mendOne = async (id: string): Promise<{ id: string; changed: boolean; note: string }> => {
    try {
      const { changed, receipt } = nameInId(id)
        ? await { replay, discard }[verb](runtime, id, by)
        : { changed: false, receipt: undefined };
      if (changed) return { id, changed, note: `${verb}ed` };
      if (!receipt) return { id, changed, note: "there is no such receipt" };
      return {
        id,
        changed,
        note: receipt.status === "failed" ? "its body is too large ever to run" : `it is ${receipt.status}, not failed`,
      };
    } catch (error) {
      return { id, changed: false, note: (error as Error).message };
    }
  };
  const report = progress();
  const results: Awaited<ReturnType<typeof mendOne>>[] = [];
  for (let from = 0; from < ids.length; from += AT_ONCE) {
    results.push(...(await Promise.all(ids.slice(from, from + AT_ONCE).map(mendOne))));
    report(`${results.length} of ${ids.length}...`);
  }
  print(options, results, () =>
    results.length > 0
      ? results.map(({ id, note }) => `${id}  ${note}`)
      : [`Nothing of ${options.command} has failed.`],
  );
  if (results.some(({ changed }) => !changed)) process.exitCode = 1;
}
