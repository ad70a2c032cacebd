import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";

export const ROOT = resolve(import.meta.dirname, "../..");
export const BIN = join(ROOT, "dist/infra/cli/bin.js");
export const PROJECTS = { reference: ROOT, lab: join(ROOT, "test/fixtures/lab") };

export const assemblyOf = (app) => join(process.env.ONCEWARD_TEST_ASSEMBLIES, app);

/** A project outside the checkout that borrows its dependencies. `await using` removes it. */
export function scratchProject(files = {}, packages = []) {
  const path = mkdtempSync(join(tmpdir(), "onceward-project-"));
  const write = (file, text) => {
    mkdirSync(dirname(join(path, file)), { recursive: true });
    writeFileSync(join(path, file), text);
  };
  for (const [file, text] of Object.entries({ "package.json": '{"type":"module"}', ...files })) write(file, text);
  mkdirSync(join(path, "node_modules"));
  symlinkSync(ROOT, join(path, "node_modules/onceward"));
  for (const name of [
    "zod",
    "aws-cdk-lib",
    "constructs",
    "vitest",
    "@types",
    "@middy",
    "@aws-sdk",
    "openapi-fetch",
    ...packages,
  ]) {
    symlinkSync(join(ROOT, "node_modules", name), join(path, "node_modules", name));
  }
  return { path, write, [Symbol.dispose]: () => rmSync(path, { recursive: true, force: true }) };
}
