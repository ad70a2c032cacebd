import { existsSync, type FSWatcher, readdirSync, statSync, watch } from "node:fs";
import { mkdtemp } from "node:fs/promises";
import { dirname, join, relative, resolve, sep } from "node:path";
import { bundle } from "../build/bundle.ts";
import { discover, isSource } from "../build/discover.ts";
import type { Manifest } from "../build/manifest.ts";
import type { LocalCloud } from "./cloud.ts";
import { appCommand, synthesize } from "./synthesize.ts";
import { readTopology } from "./topology.ts";

/** Editors save in several steps. */
const SETTLE_MS = 30;

interface Options {
  readonly project: string;
  readonly scratch: string;
  readonly cloud: LocalCloud;
  readonly signal: AbortSignal;
  readonly notify: (line: string) => void;
}

/** All of a manifest that the templates and the generated entries depend on. */
function infrastructureOf(manifest: Manifest): string {
  return JSON.stringify({
    ...manifest,
    definitions: manifest.definitions.map(({ input, output, chain, rejects, description, ...rest }) => rest),
  });
}

/** Follows saves. Changed code is bundled again by itself; a changed declaration synthesizes the app again. */
export function reloadOnSave({ project, scratch, cloud, signal, notify }: Options): void {
  const watchers = new Map<string, FSWatcher>();
  const changed = new Set<string>();
  const appFiles = ["cdk.json", ...appCommand(project).split(/\s+/)]
    .map((word) => resolve(project, word))
    .filter((path) => existsSync(path) && statSync(path).isFile());
  let timer: NodeJS.Timeout | undefined;
  let queue: Promise<void> = Promise.resolve();

  const isRelevant = (path: string): boolean => {
    const { manifest, sources } = cloud.topology.build;
    const within = relative(manifest.directory, path).split(sep).join("/");
    const isFolder = watchers.has(path) || statSync(path, { throwIfNoEntry: false })?.isDirectory();
    return (
      (!within.startsWith("..") && (isSource(within) || isFolder)) ||
      appFiles.includes(path) ||
      Object.values(sources).some((files) => files.includes(path))
    );
  };

  // Each directory is watched by itself: a recursive watch on Linux loses files that an editor replaces.
  const watchDirectories = (): void => {
    const { manifest, sources } = cloud.topology.build;
    const entries = existsSync(manifest.directory)
      ? readdirSync(manifest.directory, { recursive: true, withFileTypes: true })
      : [];
    const folders = entries.filter((entry) => entry.isDirectory()).map((entry) => join(entry.parentPath, entry.name));
    const wanted = new Set(
      [manifest.directory, ...folders, ...[...appFiles, ...Object.values(sources).flat()].map(dirname)].filter(
        existsSync,
      ),
    );
    for (const [directory, watcher] of watchers)
      if (!wanted.has(directory) && watchers.delete(directory)) watcher.close();
    for (const directory of wanted.difference(new Set(watchers.keys()))) {
      const watcher = watch(directory, { signal }, (_event, name) => {
        if (!name || !isRelevant(join(directory, name))) return;
        changed.add(join(directory, name));
        clearTimeout(timer);
        timer = setTimeout(() => (queue = queue.then(reload)), SETTLE_MS);
      });
      watchers.set(
        directory,
        watcher.on("error", () => watchers.delete(directory)),
      );
    }
  };

  const rebuild = async (files: readonly string[]): Promise<string> => {
    const { topology } = cloud;
    const { manifest: before, sources } = topology.build;
    const affected = new Set(
      Object.keys(sources).filter((name) => sources[name]?.some((file) => files.includes(file))),
    );
    const outdir = await mkdtemp(join(scratch, "reload-"));
    const [found, bundled] = await Promise.allSettled([
      discover(before.directory),
      affected.size > 0 ? bundle(before, outdir, affected) : {},
    ]);
    if (found.status === "rejected") throw found.reason;
    if (infrastructureOf(found.value) !== infrastructureOf(before) || files.some((file) => appFiles.includes(file))) {
      notify("The declarations changed. Synthesizing...");
      const assembly = join(outdir, "assembly");
      await synthesize(project, assembly, signal);
      await cloud.deploy(readTopology(assembly));
      return "everything";
    }
    if (bundled.status === "rejected") throw bundled.reason;
    const { service } = topology.descriptor.settings;
    const replaced = topology.functions.filter((spec) => spec.service === service && affected.has(spec.name));
    const build = { manifest: found.value, sources: { ...sources, ...bundled.value } };
    cloud.swapCode(
      { ...topology, build },
      replaced.map((spec) => ({ ...spec, directory: join(outdir, spec.name) })),
    );
    return replaced.map(({ name }) => name).join(", ") || "the definitions";
  };

  const reload = async (): Promise<void> => {
    const files = [...changed];
    changed.clear();
    if (files.length === 0 || signal.aborted) return;
    const start = performance.now();
    try {
      notify(`Reloaded ${await rebuild(files)} in ${Math.round(performance.now() - start)} ms.`);
    } catch (error) {
      // These have still to be built, with whatever save mends the fault.
      for (const file of files) changed.add(file);
      if (!signal.aborted) notify(`${(error as Error).message}\nThe last good code is still running.`);
    }
    if (!signal.aborted) watchDirectories();
  };

  watchDirectories();
}
