import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../user-error.ts";
import type { Bundled, Purpose } from "./bundle.ts";

import type { Features, Manifest } from "./manifest.ts";
import { ownModule } from "./own-files.ts";

export interface Build extends Bundled {
  readonly manifest: Manifest;
  readonly features: Features;
}

/** The local runner sets this to `local` or `inspect` when it synthesizes. */
export const RUNNER_VARIABLE = "ONCEWARD_RUNNER";

/** Discovers and bundles into `outdir`. A construct cannot await, so the work is done in a child process. */
export function buildSync(directory: string, outdir: string, purpose: Purpose, features: Features): Build {
  const args = [ownModule("infra/build/build-process"), directory, outdir, purpose, JSON.stringify(features)];
  const { status, stderr, error } = spawnSync(process.execPath, args, {
    encoding: "utf8",
    stdio: ["ignore", "ignore", "pipe"],
  });
  if (status !== 0) throw error ?? new UserError(stderr.trim());
  return JSON.parse(readFileSync(join(outdir, "build.json"), "utf8"));
}
