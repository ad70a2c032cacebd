import { DynamoDBClient, ScanCommand } from "@aws-sdk/client-dynamodb";
import { expect, test } from "vitest";
import { localClient } from "../../infra/local/offline.ts";
import { scratchProject } from "../support/paths.ts";
import { times } from "../support/random.ts";
import { onceward } from "../support/run.ts";
import { until } from "../support/service.ts";
import { startRunner } from "./runner.ts";
import { APP } from "./synth.ts";

const saving = (fields, rules) => `import { defineCommand, defineEntity } from "onceward"; import * as z from "zod";
const people = defineEntity({ name: "people", schema: z.object({ id: z.string(), mail: z.string(), n: z.int(), ${fields} }),
  key: ["id"], auditValues: true, unique: { mail: ["mail"] }, ${rules} });
export default defineCommand({ name: "save", allow: "signed-in", uses: { people }, input: z.array(z.any()), output: z.unknown(),
  async handle({ input, tx }) {
    for (const each of input) {
      const was = await tx.people.get(each.id);
      if (each.drop) tx.people.delete(each.id);
      else tx.people.put({ ...was, mail: each.id, ...each, n: (was?.n ?? 0) + 1 });
    }
    return "${fields.length + rules.length}";
  } });`;

test("the CLI removes a field and erases items, beside live writes and each other", async () => {
  const first = saving("nick: z.string()", 'totals: { nicks: { by: ["nick"] } }');
  using project = scratchProject({ "cdk.json": '{"app":"node app.ts"}', "app.ts": APP, "functions/save.ts": first });
  await using runner = await startRunner(project);
  const cli = (...words) => onceward([...words, "--url", runner.url], { cwd: project.path });
  const { admin, descriptor } = await (await fetch(`${runner.url}/_local/target`)).json();
  const { receiptsTable, auditTable, entityTables } = descriptor.settings;
  const client = new DynamoDBClient(localClient(admin.endpoint, admin.accessKeyId));
  const rows = async (TableName) => (await client.send(new ScanCommand({ TableName }))).Items;
  const deploy = async (rules) => {
    project.write("functions/save.ts", saving("", rules));
    await until(async () => (await runner.send("save", [])).body === `${rules.length}`);
  };
  let saves = 0;
  const whileWriting = async (work) => {
    let isDone = false;
    const done = work.finally(() => (isDone = true));
    while (!isDone) saves += Number((await runner.send("save", [{ id: `p${saves % 5}` }])).status === 200);
    return done;
  };
  const ids = ["gone-a", "gone-b", ...times(5, (n) => `p${n}`)];
  expect(
    (
      await runner.send(
        "save",
        ids.map((id) => ({ id, nick: `Quill ${id}` })),
      )
    ).status,
  ).toBe(200);

  await deploy("");
  expect(await whileWriting(cli("backfill", "people", "--remove", "nick"))).toMatchObject({ code: 0 });
  expect(JSON.stringify(await rows(entityTables.people))).not.toContain("Quill");
  expect((await rows(entityTables.people)).filter(({ owner }) => owner)).toHaveLength(7);

  await deploy("totals: { all: { sum: ['n'] } }");
  expect(await whileWriting(cli("backfill", "people", "--remove", "nick"))).toMatchObject({ code: 0 });
  const checked = await cli("backfill", "people", "--dry-run", "--json");
  expect(JSON.parse(checked.stdout)).toMatchObject({ items: 7, drift: 0 });

  const gone = ids.slice(0, 2);
  await runner.send(
    "save",
    gone.map((id) => ({ id, drop: true })),
  );
  const erasing = [...gone, gone[0]].map((id) => cli("erase", "--item", "people", id, "--tenant", "acme", "--yes"));
  expect(await whileWriting(Promise.all(erasing))).toMatchObject(times(3, () => ({ code: 0 })));
  const held = JSON.stringify(await Promise.all([receiptsTable, auditTable, entityTables.people].map(rows)));
  expect(held.match(/.{80}gone-.{40}/g)).toBeNull();
  expect(held).toContain("Quill p0");
  const counts = (await rows(entityTables.people)).filter(({ mail }) => mail).map(({ n }) => Number(n.N));
  expect(counts.reduce((a, b) => a + b)).toBe(5 + saves);
});
