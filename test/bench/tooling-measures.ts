import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { createClient } from "onceward/client";
import { synthesize } from "../../infra/local/assembly/synthesize.ts";
import { sleep } from "../../shared/values/time.ts";
import { BIN, ROOT, scratchProject } from "../support/paths.ts";
import { times } from "../support/random.ts";
import { launch, mustRun } from "../support/run.ts";
import { templatesOf } from "../support/templates.ts";
import { row } from "./table.ts";

/** A project with the reference service in it. */
function referenceProject() {
  const project = scratchProject();
  cpSync(join(ROOT, "functions"), join(project.path, "functions"), { recursive: true });
  for (const file of ["cdk.json", "infra/app.mts"])
    project.write(file, readFileSync(join(ROOT, "infra/cli/templates/project", file)));
  return project;
}

export async function synthesis() {
  const measure = async (commands) => {
    using project = referenceProject();
    const inventory = join(project.path, "functions/inventory");
    project.write(
      "infra/app.mts",
      readFileSync(join(project.path, "infra/app.mts"), "utf8").replace(
        '"Service"',
        '"Service", { directory: "many" }',
      ),
    );
    // All deferred, which takes the most resources.
    for (const n of times(commands, Number)) {
      project.write(
        `many/module${n % 10}/c${n}.ts`,
        `import { receiveStock } from "${inventory}/receive-stock.ts";\nexport default receiveStock("c${n}", "deferred");`,
      );
    }
    const start = performance.now();
    await synthesize(project.path, join(project.path, "out"));
    return {
      seconds: (performance.now() - start) / 1000,
      templates: Object.values(templatesOf(join(project.path, "out"))),
    };
  };
  const [few, many] = [await measure(20), await measure(200)];
  const sizes = (section) => many.templates.map((template) => Object.keys(template[section] ?? {}).length);
  return [
    row("Synthesis of 20 deferred commands in 10 modules, s", { ours: few.seconds }),
    row("Synthesis of 200, s", { ours: many.seconds }),
    row("With 200: resources in the largest stack, of 500 allowed", { ours: Math.max(...sizes("Resources")) }),
    row("With 200: resources in all, of 2,500 in one deployment", {
      ours: sizes("Resources").reduce((sum, size) => sum + size),
    }),
  ];
}

export async function runner() {
  using project = referenceProject();
  const withRunner = async (work) => {
    const start = performance.now();
    const running = launch(process.execPath, [BIN, "dev", "--port", "0", "--json"], { cwd: project.path });
    try {
      const { url } = JSON.parse((await running.printed(/^\{.*\n/))[0]);
      return await work({ url, seconds: (performance.now() - start) / 1000 });
    } finally {
      running.child.kill();
      await running.ended;
    }
  };
  const starts = [];
  for (const _ of times(6, Number)) starts.push(await withRunner(({ seconds }) => seconds));
  return await withRunner(async ({ url }) => {
    const calls = [];
    for (const n of times(12, Number)) {
      const start = performance.now();
      const input = JSON.stringify({ sku: `s${n}`, name: "Tea", priceCents: 1 });
      await mustRun(process.execPath, [BIN, "send", "create-item", input, "--roles", "staff,admin", "--url", url]);
      calls.push(performance.now() - start);
    }
    const { token } = await (
      await fetch(`${url}/_local/token`, { method: "POST", body: '{"sub":"a","tenant":"a","roles":["staff"]}' })
    ).json();
    const detail = async () =>
      (await createClient({ url, token }).send("check-out-stock", { sku: "none", quantity: 1 })).problem.detail;
    const file = "functions/inventory/check-out-stock.ts";
    const source = readFileSync(join(project.path, file), "utf8");
    const samples = [];
    for (const n of times(9, String)) {
      await detail();
      await sleep(1000);
      const saved = performance.now();
      project.write(file, source.replace('reject("item-not-found")', `reject("item-not-found", "${n}")`));
      while ((await detail()) !== n) await sleep(25);
      samples.push(performance.now() - saved);
    }
    return [
      row("`npm start` for the reference service, the first time, s", { ours: starts[0] }),
      row("`npm start` when nothing has changed, s", { ours: starts.slice(1) }),
      row("`onceward send` to the local runner, ms", { ours: calls.slice(1) }),
      row("From saving a handler to the new code answering, ms", { ours: samples }),
    ];
  });
}
