import { existsSync, type FSWatcher, readdirSync, statSync, watch } from "node:fs";
import { mkdtemp } from "node:fs/promises";
import { dirname, join, relative, resolve, sep } from "node:path";
import { BUNDLING_FILE, sleep } from "../../shared/internal/values.ts";
import { bundle } from "../build/bundle.ts";
import { discover, isSource } from "../build/discover.ts";
import type { Manifest } from "../build/manifest.ts";
import { type LocalApp, loadApp } from "./assembly/local-app.ts";
import { appCommand } from "./assembly/synthesize.ts";
import type { LocalCloud } from "./cloud.ts";
import { ENV_FILE, localVariables } from "./variables.ts";

/** Editors save in several steps. */
const SETTLE_MS = 30;

/** All of a manifest that the templates and the generated entries depend on. */
function infrastructureOf(manifest: Manifest): string {
  return JSON.stringify({
    ...manifest,
    contract: undefined,
    definitions: manifest.definitions.map(({ input, output, chain, rejects, description, ...rest }) => rest),
  });
}

/** Waits until all that has been saved is running. If the last save failed, it gives the reason. */
export type Reloaded = () => Promise<string | undefined>;

/** Follows saves. Changed code is bundled again by itself; a changed declaration synthesizes the app again. */
export function reloadOnSave(app: LocalApp, cloud: LocalCloud, scratch: string): Reloaded {
  const { project, inspect, signal, notify } = app;
  const watchers = new Map<string, FSWatcher>();
  const changed = new Set<string>();
  const appFiles = ["cdk.json", ...appCommand(project).split(/\s+/)]
    .map((word) => resolve(project, word))
    .filter((path) => existsSync(path) && statSync(path).isFile())
    .concat(join(project, ENV_FILE), join(cloud.topology.build.manifest.directory, BUNDLING_FILE));
  let timer: NodeJS.Timeout | undefined;
  let fault: string | undefined;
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
        timer = setTimeout(() => {
          timer = undefined;
          queue = queue.then(reload);
        }, SETTLE_MS);
      });
      watchers.set(
        directory,
        watcher.on("error", () => watchers.delete(directory)),
      );
    }
  };

  const rebuild = async (files: readonly string[]): Promise<string> => {
    const { topology } = cloud;
    const { manifest: before, sources, features } = topology.build;
    const affected = new Set(
      Object.keys(sources).filter((name) => sources[name]?.some((file) => files.includes(file))),
    );
    const outdir = await mkdtemp(join(scratch, "reload-"));
    const { service } = topology.descriptor.settings;
    const replaced = topology.functions.filter((spec) => spec.service === service && affected.has(spec.name));
    // Most saves change only code, so it is swapped in before the declarations are looked at, and out again if they are bad.
    const bundled = await bundle({ ...before, ...features }, outdir, inspect ? "inspect" : "local", affected).then(
      ({ sources: changed }) => ({ changed, error: undefined }),
      (error: unknown) => ({ changed: {}, error }),
    );
    if (!bundled.error)
      cloud.swapCode(
        topology,
        replaced.map((spec) => ({ ...spec, directory: join(outdir, spec.name) })),
      );
    const found = await discover(before.directory, {
      ...process.env,
      ...localVariables(project, () => undefined),
    }).catch((error: unknown) => {
      cloud.swapCode(topology, replaced);
      throw error;
    });
    if (infrastructureOf(found) !== infrastructureOf(before) || files.some((file) => appFiles.includes(file))) {
      cloud.swapCode(topology, replaced);
      notify("The declarations changed. Synthesizing...");
      await cloud.deploy(await loadApp(app, join(outdir, "assembly")));
      return "everything";
    }
    if (bundled.error) throw bundled.error;
    cloud.swapCode(
      { ...cloud.topology, build: { ...topology.build, manifest: found, sources: { ...sources, ...bundled.changed } } },
      [],
    );
    return replaced.map(({ name }) => name).join(", ") || "the definitions";
  };

  const reload = async (): Promise<void> => {
    const files = [...changed];
    changed.clear();
    if (files.length === 0 || signal.aborted) return;
    try {
      notify(`Reloaded ${await rebuild(files)}.`);
      fault = undefined;
    } catch (error) {
      fault = (error as Error).message;
      // These have still to be built, with whatever save fixes the fault.
      for (const file of files) changed.add(file);
      if (!signal.aborted) notify(`${(error as Error).message}\nThe last good code is still running.`);
    }
    if (!signal.aborted) watchDirectories();
  };

  watchDirectories();
  return async () => {
    for (let awaited: unknown; awaited !== queue || timer; ) {
      if (timer) await sleep(SETTLE_MS);
      awaited = queue;
      await awaited;
    }
    return fault;
  };
}
