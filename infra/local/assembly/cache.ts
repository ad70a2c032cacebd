import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, sep } from "node:path";
import { digest } from "../../../shared/internal/values.ts";
import { ownModule } from "../../build/own-files.ts";

// The last synthesis, kept for as long as nothing has changed that the app is likely to read.

/** A project with more files than this is synthesized every time. */
const MAX_FILES = 20_000;
const NOT_READ = /^(node_modules|cdk\.out|coverage|\.git|\.onceward|\.idea|\.vscode)$|\.log$/;
/** These differ from one terminal to the next. */
const PASSING = /^(_|OLDPWD|SHLVL|WINDOWID|GPG_TTY|TMUX.*|SSH_.*|VSCODE_.*|.*SESSION_ID|npm_(command|lifecycle_.*))$/;
const STAMP_FILE = "stamp.json";

function stampOf(file: string): string {
  const { size, mtimeMs, ctimeMs } = statSync(file, { throwIfNoEntry: false }) ?? {};
  return `${file} ${size} ${mtimeMs} ${ctimeMs}`;
}

/** Each package that the project can import directly. */
function packagesOf(directory: string): string[] {
  const within = (folder: string): string[] =>
    existsSync(folder) ? readdirSync(folder).flatMap((name) => (name.startsWith(".") ? [] : join(folder, name))) : [];
  const own = within(join(directory, "node_modules")).flatMap((path) =>
    /[/\\]@[^/\\]+$/.test(path) ? within(path) : path,
  );
  return directory === dirname(directory) ? own : [...own, ...packagesOf(dirname(directory))];
}

/** Nothing if there is too much to look at. */
function fingerprint(project: string, variables: object): string | undefined {
  const packages = packagesOf(project)
    .filter(existsSync)
    .map((path) => realpathSync(path));
  const stamps = [ownModule("infra/cdk/index"), ...packages.map((path) => join(path, "package.json"))].map(stampOf);
  // A package that is linked from a workspace changes with no install.
  const folders = new Set([
    realpathSync(project),
    ...packages.filter((path) => !path.includes(`${sep}node_modules${sep}`)),
  ]);
  for (const folder of folders) {
    for (const name of readdirSync(folder).filter((entry) => !NOT_READ.test(entry))) {
      const path = join(folder, name);
      if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) folders.add(realpathSync(path));
      else if (stamps.push(stampOf(path)) > MAX_FILES) return undefined;
    }
  }
  const environment = Object.entries({ ...process.env, ...variables }).filter(([name]) => !PASSING.test(name));
  return digest(process.version, JSON.stringify(environment.sort()), stamps.join("\n"));
}

/** A cache only saves time, so whatever goes wrong with it is a miss. */
function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** Fills `outdir` from the cache, or else by `make`, which resolves to the files that went into the bundles. */
export async function withCache(
  project: string,
  outdir: string,
  variables: object,
  make: () => Promise<readonly string[]>,
): Promise<void> {
  const cache = join(project, "node_modules/.cache/onceward");
  const key = attempt(() => fingerprint(project, variables));
  const stamp = (sources: readonly string[]): string => JSON.stringify({ key, sources, stamps: sources.map(stampOf) });
  const isRestored = attempt(() => {
    const kept = readFileSync(join(cache, STAMP_FILE), "utf8");
    if (key === undefined || kept !== stamp(JSON.parse(kept).sources)) return false;
    cpSync(cache, outdir, { recursive: true });
    // Another runner may have replaced it meanwhile.
    return [cache, outdir].every((folder) => readFileSync(join(folder, STAMP_FILE), "utf8") === kept);
  });
  if (isRestored) return;
  rmSync(outdir, { recursive: true, force: true });
  const sources = await make();
  if (key === undefined) return;
  const fresh = `${cache}.${process.pid}`;
  attempt(() => {
    mkdirSync(dirname(cache), { recursive: true });
    cpSync(outdir, fresh, { recursive: true });
    writeFileSync(join(fresh, STAMP_FILE), stamp(sources));
    rmSync(cache, { recursive: true, force: true });
    renameSync(fresh, cache);
  });
  attempt(() => rmSync(fresh, { recursive: true, force: true }));
}
