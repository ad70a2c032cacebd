import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { digest } from "../../shared/internal/values.ts";
import { UserError } from "../user-error.ts";
import type { Bundled, Purpose } from "./bundle.ts";
import type { Contract } from "./contract/contract.ts";
import type { Manifest, Switches } from "./manifest.ts";
import { ownModule } from "./own-files.ts";

export interface Build extends Bundled {
  readonly manifest: Manifest;
  readonly features: Switches;
  /** Under the local runner, the variables that the app or its shell had set by the time that the definitions were loaded. */
  readonly variables?: Readonly<Record<string, string | undefined>> | undefined;
  /** The contract that the lock file had of the service, for the local runner to compare each save with. */
  readonly locked?: Contract | undefined;
}

/** What the local runner has built already, with the folder of each function's bundle. */
export interface Prebuilt {
  readonly build: Build;
  readonly folders: Readonly<Record<string, string>>;
}

/** The local runner sets this to `local` or `inspect` when it synthesizes. */
export const RUNNER_VARIABLE = "ONCEWARD_RUNNER";
/** It also sets this to the marks of the variables that it gives the app. */
export const MARKS_VARIABLE = "ONCEWARD_MARKS";
/** After a save, this names a file that lists what is `Prebuilt`. */
export const PREBUILT_VARIABLE = "ONCEWARD_PREBUILT";
/** In place of a bundle that is prebuilt, an asset has this one file, which names the bundle's folder. */
export const POINTER_FILE = "bundle-folder.txt";

export function markOf([name, value = ""]: readonly [string, string | undefined]): string {
  return digest(name, value).slice(0, 8);
}

/** Discovers and bundles into `outdir`. A construct cannot await, so the work is done in a child process. */
export function buildSync(directory: string, outdir: string, purpose: Purpose, features: Switches): Build {
  const prebuilt = takePrebuilt(directory, outdir, features);
  if (prebuilt) return prebuilt;
  const args = [ownModule("infra/build/build-process"), directory, outdir, purpose, JSON.stringify(features)];
  const { status, stderr, error } = spawnSync(process.execPath, args, {
    encoding: "utf8",
    // esbuild is written in Go, and by default spends a fifth of a large build collecting garbage.
    env: { GOGC: "300", ...process.env },
    stdio: ["ignore", "ignore", "pipe"],
  });
  if (status !== 0) throw error ?? new UserError(stderr.trim());
  const { [MARKS_VARIABLE]: marks, ...env } = process.env;
  const variables = marks && Object.fromEntries(Object.entries(env).filter((entry) => !marks.includes(markOf(entry))));
  return { ...JSON.parse(readFileSync(join(outdir, "build.json"), "utf8")), variables };
}

function takePrebuilt(directory: string, outdir: string, features: Switches): Build | undefined {
  const file = process.env[PREBUILT_VARIABLE];
  const all: Prebuilt[] = file ? JSON.parse(readFileSync(file, "utf8")) : [];
  const found = all.find(
    ({ build }) => build.manifest.directory === realpathSync(directory) && isDeepStrictEqual(build.features, features),
  );
  for (const [name, folder] of Object.entries(found?.folders ?? {})) {
    mkdirSync(join(outdir, name));
    writeFileSync(join(outdir, name, POINTER_FILE), folder);
  }
  return found?.build;
}
