import { existsSync, type FSWatcher, readdirSync, statSync, watch } from "node:fs";
import { mkdtemp } from "node:fs/promises";
import { dirname, join, relative, resolve, sep } from "node:path";
import { BUNDLING_FILE, sleep } from "../../shared/internal/values.ts";
import { allChanges, describeChange } from "../build/contract/changes.ts";
import type { Contract } from "../build/contract/contract.ts";
import { isSource } from "../build/discover.ts";
import type { FunctionSpec } from "./assembly/function-specs.ts";
import { type LocalApp, loadApp, noticesOf } from "./assembly/local-app.ts";
import { type NextSynthesis, standBy } from "./assembly/next-synthesis.ts";
import { appCommand } from "./assembly/synthesize.ts";
import type { LocalService, Topology } from "./assembly/topology.ts";
import type { LocalCloud } from "./cloud.ts";
import { type Rebuilt, rebuild } from "./rebuild.ts";
import { ENV_FILE } from "./variables.ts";

/** Editors save in several steps. */
const SETTLE_MS = 30;

/** The app is started for the next save only after this long, so that it does not slow the first request after this one. */
const STANDBY_AFTER_MS = 1000;

/** Waits until all that has been saved is running. If the last save failed, it gives the reason. */
export type Reloaded = () => Promise<string | undefined>;

/** What synthesis would say of a save. The local data is the developer's to spoil, so the save is loaded all the same. */
export function contractChanges(started: Topology, now: Topology): string[] {
  return now.services.flatMap(({ descriptor, build: { locked, manifest } }) => {
    const was = started.services.find((each) => each.descriptor.settings.service === descriptor.settings.service);
    const first = was?.build.manifest.contract;
    // What the lock file lacks may have local data all the same.
    const old: Contract = {
      entities: { ...first?.entities, ...locked?.entities },
      events: { ...first?.events, ...locked?.events },
      definitions: { ...first?.definitions, ...locked?.definitions },
    };
    return allChanges(old, manifest.contract).map(
      (change) =>
        `${change.level === "error" ? "A deployment would stop" : `A deployment's ${change.level}`}: ${describeChange(change)}`,
    );
  });
}

/** Follows saves. Changed code is bundled again by itself; a changed declaration synthesizes the app again. */
export function reloadOnSave(app: LocalApp, cloud: LocalCloud, scratch: string): Reloaded {
  const { project, signal, notify } = app;
  const directories = (): string[] => cloud.topology.services.map(({ build }) => build.manifest.directory);
  const sourcesOf = ({ build }: LocalService): string[] => Object.values(build.sources).flat();
  const sources = (): string[] => cloud.topology.services.flatMap(sourcesOf);
  const watchers = new Map<string, FSWatcher>();
  const changed = new Set<string>();
  const appFiles = ["cdk.json", "cdk.context.json", ...appCommand(project).split(/\s+/)]
    .map((word) => resolve(project, word))
    .filter((path) => existsSync(path) && statSync(path).isFile())
    .concat(
      join(project, ENV_FILE),
      directories().map((directory) => join(directory, BUNDLING_FILE)),
    );
  let next: NextSynthesis | undefined;
  let timer: NodeJS.Timeout | undefined;
  let fault: string | undefined;
  const started = cloud.topology;
  let said: readonly string[] = [];

  let queue: Promise<void> = Promise.resolve();

  const isUnder = (directory: string, path: string): boolean => !relative(directory, path).startsWith("..");
  const isRelevant = (path: string): boolean => {
    const isFolder = watchers.has(path) || statSync(path, { throwIfNoEntry: false })?.isDirectory();
    const mayDefine = (directory: string): boolean =>
      isUnder(directory, path) && (isSource(relative(directory, path).split(sep).join("/")) || !!isFolder);
    return directories().some(mayDefine) || appFiles.includes(path) || sources().includes(path);
  };

  // Each directory is watched by itself: a recursive watch on Linux loses files that an editor replaces.
  const watchDirectories = (): void => {
    const entries = directories()
      .filter(existsSync)
      .flatMap((directory) => readdirSync(directory, { recursive: true, withFileTypes: true }));
    const folders = entries.filter((entry) => entry.isDirectory()).map((entry) => join(entry.parentPath, entry.name));
    const wanted = new Set(
      [...new Set([...directories(), ...folders, ...[...appFiles, ...sources()].map(dirname)])].filter(existsSync),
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

  const restart = async (): Promise<string> => {
    next?.discard();
    next = undefined;
    notify("The app changed. Synthesizing...");
    await cloud.deploy(await loadApp(app, await mkdtemp(join(scratch, "assembly-"))));
    return "everything";
  };

  const update = async (files: readonly string[]): Promise<string> => {
    const { topology } = cloud;
    const replaced: FunctionSpec[] = [];
    const rebuildOne = async (service: LocalService): Promise<Rebuilt> => {
      const { build, descriptor } = service;
      const own = topology.functions.filter((spec) => spec.service === descriptor.settings.service);
      const folders = Object.fromEntries(own.map(({ name, directory }) => [name, directory]));
      const isTouched = files.some(
        (file) => isUnder(build.manifest.directory, file) || sourcesOf(service).includes(file),
      );
      if (!isTouched) return { build, folders, declaresAnew: false };
      return rebuild(app, { build, folders }, files, scratch, (fresh) => {
        const changed = own.filter(({ name }) => Object.hasOwn(fresh, name));
        replaced.push(...changed);
        cloud.swapCode(
          cloud.topology,
          changed.map((spec) => ({ ...spec, directory: fresh[spec.name] as string })),
        );
      });
    };
    const rebuilt: Rebuilt[] = [];
    try {
      for (const service of topology.services) rebuilt.push(await rebuildOne(service));
    } finally {
      // Code whose declarations are bad or new must not run with the old tables and permissions.
      if (rebuilt.length < topology.services.length || rebuilt.some(({ declaresAnew }) => declaresAnew))
        cloud.swapCode(topology, replaced);
    }
    if (!rebuilt.some(({ declaresAnew }) => declaresAnew)) {
      const services = topology.services.map((service, position) => ({
        ...service,
        build: (rebuilt[position] as Rebuilt).build,
      }));
      cloud.swapCode({ ...cloud.topology, ...services[0], services }, []);
      return replaced.map(({ name }) => name).join(", ") || "the definitions";
    }
    notify("The declarations changed. Synthesizing...");
    const synthesis = next ?? standBy(app, scratch);
    next = undefined;
    const synthesized = await synthesis.run(rebuilt);
    for (const notice of noticesOf(synthesized)) notify(notice);
    await cloud.deploy(synthesized);
    return "everything";
  };

  const startStandby = (): void => {
    if (!signal.aborted) next ??= standBy(app, scratch);
  };
  const standByLater = (): unknown =>
    setTimeout(() => {
      // An app that cannot be started says so at the next save.
      queue = queue.then(startStandby).catch(() => undefined);
    }, STANDBY_AFTER_MS).unref();

  const reload = async (): Promise<void> => {
    const files = [...changed];
    changed.clear();
    if (files.length === 0 || signal.aborted) return;
    try {
      const reloaded = await (files.some((file) => appFiles.includes(file)) ? restart() : update(files));
      const changes = contractChanges(started, cloud.topology);
      // All are said again when one is mended, or the silence would suggest that none is left.
      const isOneMended = said.some((line) => !changes.includes(line));
      for (const line of changes) if (isOneMended || !said.includes(line)) notify(line);
      said = changes;
      notify(`Reloaded ${reloaded}.`);
      fault = undefined;
    } catch (error) {
      fault = (error as Error).message;
      // These have still to be built, with whatever save fixes the fault.
      for (const file of files) changed.add(file);
      if (!signal.aborted) notify(`${(error as Error).message}\nThe last good code is still running.`);
    }
    if (!signal.aborted) watchDirectories();
    standByLater();
  };

  standByLater();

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
