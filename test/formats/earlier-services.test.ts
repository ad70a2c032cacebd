import { execFileSync } from "node:child_process";
import { join } from "node:path";
import "onceward/testing";
import { expect, test } from "vitest";
import { ROOT, scratchProject } from "../support/paths.ts";
import { mustRun, typeErrors } from "../support/run.ts";

// Each archive is `git archive COMMIT cdk.json functions test/reference test/support/{random,shop}.ts` of a release.

test.each([1, 2, 3])("the example shop of release %i compiles, and passes its own tests", async (release) => {
  using project = scratchProject({
    // The project's package is a link, which Vitest would otherwise treat as source.
    "vitest.config.mts":
      "export default { test: { testTimeout: 120000, server: { deps: { external: [/\\/dist\\//] } } } };",
  });
  const unpack = (...paths) =>
    execFileSync("tar", ["-xzf", join(ROOT, `test/fixtures/releases/${release}-service.tar.gz`), ...paths], {
      cwd: project.path,
    });
  unpack("functions");
  expect(await typeErrors(project)).toBe("");
  unpack();
  const vitest = join(ROOT, "node_modules/.bin/vitest");
  expect(await mustRun(vitest, ["run", "--maxWorkers=1", "--no-color"], { cwd: project.path })).toMatch(
    /Tests +(\d\d+) passed \(\1\)/,
  );
});
