import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { withCache } from "../../infra/local/assembly/cache.ts";
import { scratchProject } from "../support/paths.ts";

afterEach(() => vi.unstubAllEnvs());

test.each([
  ["nothing", false, () => {}],
  ["only a log", false, ({ project }) => project.write("dev.log", "more")],
  ["a definition", true, ({ project }) => project.write("functions/a.ts", "B")],
  ["a new file", true, ({ project }) => project.write("infra/more/b.ts", "")],
  ["a deleted file", true, ({ project }) => rmSync(join(project.path, "functions/a.ts"))],
  ["a source outside the project", true, ({ outside }) => outside.write("source.ts", "B")],
  ["a linked package", true, ({ outside }) => outside.write("linked/index.js", "B")],
  ["an installed package", true, ({ project }) => project.write("node_modules/installed/package.json", "{ }")],
  ["a variable", true, () => vi.stubEnv("STAGE", "other")],
  ["the cache, to junk", true, ({ project }) => project.write("node_modules/.cache/onceward/stamp.json", "{")],
])("after a change to %s, the app is synthesized again: %s", async (_what, isAgain, change) => {
  using project = scratchProject({ "functions/a.ts": "A" });
  using outside = scratchProject({ "source.ts": "A", "linked/index.js": "A" });
  // The checkout itself changes while tests run.
  rmSync(join(project.path, "node_modules/onceward"));
  project.write("node_modules/installed/package.json", "{}");
  symlinkSync(join(outside.path, "linked"), join(project.path, "node_modules/linked"));
  const load = async (name) => {
    const outdir = join(outside.path, name);
    await withCache(project.path, outdir, {}, async () => {
      mkdirSync(outdir);
      writeFileSync(join(outdir, "made"), name);
      return [join(outside.path, "source.ts")];
    });
    return readFileSync(join(outdir, "made"), "utf8");
  };
  await load("first");
  change({ project, outside });
  expect(await load("second")).toBe(isAgain ? "second" : "first");
});
