import { discard, replay } from "../../../shared/internal/runtime.ts";
import { nameInId } from "../../../shared/internal/values.ts";
import { listFailed } from "../../operations/list-failed.ts";
import { type OutputOptions, print, progress } from "../output.ts";
import { findTarget, operatorName, type TargetOptions } from "../target.ts";

interface Options extends TargetOptions, OutputOptions {
  readonly command?: string;
}

const AT_ONCE = 10;

export async function replayOrDiscard(
  verb: "replay" | "discard",
  given: readonly string[],
  options: Options,
): Promise<void> {
  const { runtime } = await findTarget(options);
  const ids =
    options.command === undefined
      ? [...new Set(given)]
      : (await listFailed(runtime, { name: options.command })).map(({ id }) => id);
  const by = operatorName();
  const changeOne = async (id: string): Promise<{ id: string; changed: boolean; note: string }> => {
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
  const results: Awaited<ReturnType<typeof changeOne>>[] = [];
  for (let from = 0; from < ids.length; from += AT_ONCE) {
    results.push(...(await Promise.all(ids.slice(from, from + AT_ONCE).map(changeOne))));
    report(`${results.length} of ${ids.length}...`);
  }
  print(options, results, () =>
    results.length > 0
      ? results.map(({ id, note }) => `${id}  ${note}`)
      : [`Nothing of ${options.command} has failed.`],
  );
  if (results.some(({ changed }) => !changed)) process.exitCode = 1;
}
