import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { keepsLegacy, LEGACY_SWITCH } from "../build/legacy-switch.ts";
import { contextOf } from "../local/assembly/synthesize.ts";

/** The switch as the project that the tests are run in has it. */
export function projectKeepsLegacy(directory: string = process.cwd()): boolean {
  if (existsSync(join(directory, "cdk.json"))) return keepsLegacy(contextOf(directory)[LEGACY_SWITCH]);
  return dirname(directory) === directory || projectKeepsLegacy(dirname(directory));
}
