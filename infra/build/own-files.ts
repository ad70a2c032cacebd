import { readFileSync } from "node:fs";
import { extname, join } from "node:path";

/** A module of this package by its path without an extension, in whichever form is running: built or source. */
export function ownModule(path: string): string {
  return join(import.meta.dirname, "../..", path + extname(import.meta.filename));
}

/** A file of this package that is shipped as it is, and so is not under `dist/`. */
export function ownFile(path: string): string {
  return join(import.meta.dirname, import.meta.filename.endsWith(".ts") ? "../.." : "../../..", path);
}

interface PackageJson {
  readonly version: string;
  readonly devDependencies: Readonly<Record<string, string>>;
}

export function ownPackage(): PackageJson {
  return JSON.parse(readFileSync(ownFile("package.json"), "utf8"));
}
