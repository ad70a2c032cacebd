import { existsSync, realpathSync } from "node:fs";
import { dirname, isAbsolute, join, relative, sep } from "node:path";
import { ownFile, ownModule } from "./own-files.ts";

// Where a project's files are, and where they go in a function's directory.

function ancestorsOf(directory: string): string[] {
  return dirname(directory) === directory ? [directory] : [directory, ...ancestorsOf(dirname(directory))];
}

/** The nearest folder above the definitions that has a package.json. */
export function projectRoot(directory: string): string {
  return ancestorsOf(directory).find((each) => existsSync(join(each, "package.json"))) ?? dirname(directory);
}

export function isWithin(folder: string, path: string): boolean {
  const steps = relative(folder, path);
  return steps !== "" && steps.split(sep)[0] !== ".." && !isAbsolute(steps);
}

/** The folder of a package, as Node would find it from `directory`. */
export function findPackage(name: string, directory: string): string | undefined {
  const found = ancestorsOf(directory)
    .map((each) => join(each, "node_modules", name))
    .find((each) => existsSync(join(each, "package.json")));
  return found && realpathSync(found);
}

/** A file's path in stacks, and under the function's directory. It is the same on every machine. */
export function placeOf(root: string, file: string): string {
  const slashed = (path: string): string => path.split(sep).join("/");
  const home = dirname(ownModule("index"));
  // A linked copy of this package is not under node_modules.
  if (
    ["shared", "infra/build"].some(
      (folder) => isWithin(join(home, folder), file) || isWithin(join(ownFile("dist"), folder), file),
    )
  )
    return `node_modules/onceward/${slashed(relative(ownFile("."), file))}`;
  const path = slashed(relative(root, file));
  const start = path.lastIndexOf("node_modules/");
  return start >= 0 ? path.slice(start) : path;
}

/** The package that holds a place, if any does. */
export function packageAt(place: string): string | undefined {
  return /^node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(place)?.[1];
}
