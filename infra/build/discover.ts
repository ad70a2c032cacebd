import { existsSync } from "node:fs";
import { mkdtemp, readdir, realpath, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, sep } from "node:path";
import { Worker } from "node:worker_threads";
import { UserError } from "../user-error.ts";
import { runEsbuild } from "./esbuild-run.ts";
import type { Manifest } from "./manifest.ts";
import { ownModule } from "./own-files.ts";

const LOAD_TIMEOUT_MS = 60_000;

/** Whether a path under the directory is source that may hold definitions. */
export function isSource(file: string): boolean {
  return /\.m?[jt]s$/.test(file) && !/\.(d|test|spec|test-d)\.m?[jt]s$|(^|\/)(\.|__|node_modules\/)/.test(file);
}

/** Loads every source file under `directory`, away from this process, and describes what they define. */
export async function discover(given: string): Promise<Manifest> {
  if (!existsSync(given))
    throw new UserError(`${given} does not exist; put your definitions there, or name their directory`);
  const directory = await realpath(given);
  const files = (await readdir(directory, { recursive: true }))
    .map((file) => file.split(sep).join("/"))
    .filter(isSource)
    .sort();
  const loaders = files.map(
    (file) => `[${JSON.stringify(file)}, () => import(${JSON.stringify(join(directory, file))})]`,
  );
  const contents = `
    import { parentPort } from "node:worker_threads";
    import { describe } from ${JSON.stringify(ownModule("infra/build/describe"))};
    describe([${loaders.join(",")}]).then(
      (found) => parentPort.postMessage({ found: JSON.stringify(found) }),
      (error) => parentPort.postMessage({ fault: error.message }),
    );`;
  const scratch = await mkdtemp(join(tmpdir(), "onceward-discover-"));
  try {
    const outfile = join(scratch, "describe.mjs");
    await runEsbuild({ stdin: { contents, resolveDir: directory }, outfile });
    return { directory, ...JSON.parse(await evaluate(outfile)) };
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

function evaluate(file: string): Promise<string> {
  // What user code prints while it loads must not end up in `onceward openapi`'s output.
  const worker = new Worker(file, { stdout: true, execArgv: [] });
  const { promise, resolve, reject } = Promise.withResolvers<string>();
  const fail = (message: string): void => reject(new UserError(message));
  const timer = setTimeout(
    () => fail("the definitions took over a minute to load; move slow work into a service"),
    LOAD_TIMEOUT_MS,
  );
  worker.on("message", ({ found, fault }: { found?: string; fault: string }) => (found ? resolve(found) : fail(fault)));
  worker.on("error", (error: Error) => fail(`the definitions failed to load: ${error.message}`));
  worker.on("exit", () => fail("a definition's file ended the process while it loaded"));
  return promise.finally(() => {
    clearTimeout(timer);
    return worker.terminate();
  });
}
