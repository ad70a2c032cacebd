import { cpSync, globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { defineEntity } from "onceward";
import { expect, test } from "vitest";
import * as z from "zod";
import { CODES } from "../../infra/openapi/responses.ts";
import { PAGES_BY_KIND } from "../../shared/definitions/options.ts";
import { ROOT, scratchProject } from "../support/paths.ts";
import { mustRun, onceward, typeErrors } from "../support/run.ts";
import { useService } from "../support/use-service.ts";
import { brokenLinks, leadsSomewhere } from "./links.ts";

const service = await useService("reference");
const PAGES = ["README.md", ...globSync("docs/**/*.md", { cwd: ROOT })];
const textOf = (page) => readFileSync(join(ROOT, page), "utf8");
const blocksIn = (page, language) =>
  [...textOf(page).matchAll(new RegExp(`\`\`\`${language}\\n([\\s\\S]*?)\`\`\``, "g"))].map(([, block]) => block);

test("every snippet, added to a new project, compiles and loads, and the tests among them pass", async () => {
  using project = scratchProject({}, [
    "csv-parse",
    "jose",
    "electrodb",
    "standardwebhooks",
    "twilio",
    "@shopify",
    "@slack",
    "@sentry",
    "@opentelemetry",
  ]);
  cpSync(join(ROOT, "infra/cli/templates/project"), project.path, { recursive: true });
  for (const block of PAGES.flatMap((page) => blocksIn(page, "ts")))
    project.write(/^\/\/ (\S+\.ts)\n/.exec(block)[1], block);
  expect(await onceward(["types", "web/api.d.ts"], { cwd: project.path })).toMatchObject({ code: 0 });
  expect(await typeErrors(project)).toBe("");
  expect(await onceward(["openapi"], { cwd: project.path })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("/commands/withdraw"),
  });
  for (const name of ["recipes", "providers"])
    project.write(`test/${name}.test.ts`, textOf(`test/docs/${name}.check.ts`));
  const model = blocksIn("docs/reference/recipes.md", "js").find((block) => block.startsWith("new Entity"));
  project.write("test/their-model.js", `import { Entity } from "electrodb";\nexport default ${model}`);
  // The project's package is a link, which Vitest would otherwise treat as source.
  project.write(
    "vitest.config.mts",
    "export default { test: { testTimeout: 60000, server: { deps: { external: [/\\/dist\\//] } } } };",
  );
  expect(
    await mustRun(join(ROOT, "node_modules/.bin/vitest"), ["run", "--maxWorkers=1", "--no-color"], {
      cwd: project.path,
    }),
  ).toMatch(/Tests +26 passed/);
}, 300_000);

test("the README's curl lines work as printed", async () => {
  const lines = blocksIn("README.md", "sh")[1].replaceAll("http://127.0.0.1:3000", service.url);
  const answers = (await mustRun("sh", ["-c", lines]))
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(answers).toMatchObject([{ onHand: 0 }, { onHand: 5 }, { onHand: 5 }, { status: "queued" }]);
});

test("every link leads to a page and a heading that exist, and so does every page that an error names", () => {
  expect(brokenLinks(ROOT)).toEqual([]);
  const sources = globSync("{shared,infra}/**/*.ts", { cwd: ROOT }).map(textOf).join("\n");
  const named = [...sources.matchAll(/(?:seePage\(|page: |Checks\((?:`[^`]*`|[^(),]*), )"([a-z-]+(?:#[\w-]+)?)"/g)].map(
    ([, page]) => page,
  );
  expect(named.length).toBeGreaterThan(15);
  expect(
    [...named, ...Object.values(PAGES_BY_KIND)].filter(
      (page) => !leadsSomewhere(join(ROOT, "docs/reference"), page.replace(/#|$/, ".md$&")),
    ),
  ).toEqual([]);
  expect(() => defineEntity({ name: "a", schema: z.object({}), key: ["id"] })).toThrow(
    /\nSee node_modules\/onceward\/docs\/reference\/entities\.md$/,
  );
});

test("the reference explains every error code", () => {
  expect(
    Object.values(CODES)
      .flat()
      .filter(([, code]) => !textOf("docs/reference/options.md").includes(`\`${code}\``)),
  ).toEqual([]);
});
