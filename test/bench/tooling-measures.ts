import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { createClient } from "onceward/client";
import { synthesize } from "../../infra/local/assembly/synthesize.ts";
import { sleep } from "../../shared/values/time.ts";
import { BIN, ROOT, scratchProject } from "../support/paths.ts";
import { times } from "../support/random.ts";
import { launch } from "../support/run.ts";
import { templatesOf } from "../support/templates.ts";
import { atMost, row } from "./table.ts";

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
    row("Synthesis of 200, s", { ours: many.seconds }, [
      "at most 10 times that",
      (seconds) => seconds <= 10 * few.seconds,
    ]),
    row("With 200: resources in the largest stack", { ours: Math.max(...sizes("Resources")) }, atMost(500)),
    row("With 200: resources in all", { ours: sizes("Resources").reduce((sum, size) => sum + size) }, atMost(2500)),
    row(
      "With 200: the most parameters or outputs of a stack",
      { ours: Math.max(...sizes("Parameters"), ...sizes("Outputs")) },
      atMost(200),
    ),
    row(
      "With 200: the largest template, KB",
      { ours: Math.max(...many.templates.map((template) => JSON.stringify(template, undefined, 1).length / 1000)) },
      atMost(1000),
    ),
  ];
}

export async function reload() {
  using project = referenceProject();
  const start = performance.now();
  const runner = launch(process.execPath, [BIN, "dev", "--port", "0", "--in-memory", "--json"], { cwd: project.path });
  try {
    const { url } = JSON.parse((await runner.printed(/^\{.*\n/))[0]);
    const startSeconds = (performance.now() - start) / 1000;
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
      row("From saving a handler to the new code answering, ms", { ours: samples }, ["about 1,000", (ms) => ms < 1250]),
      row("Starting the local runner, s", { ours: startSeconds }),
    ];
  } finally {
    runner.child.kill();
    await runner.ended;
  }
}
