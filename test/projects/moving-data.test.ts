import { DeleteItemCommand, DynamoDBClient, paginateScan, ScanCommand } from "@aws-sdk/client-dynamodb";
import { afterAll, expect, test } from "vitest";
import { localClient } from "../../infra/local/offline.ts";
import { scratchProject } from "../support/paths.ts";
import { times } from "../support/random.ts";
import { onceward } from "../support/run.ts";
import { until } from "../support/service.ts";
import { startRunner } from "./runner.ts";
import { APP } from "./synth.ts";

const top = 'import { defineCommand, defineEntity, existingTable } from "onceward"; import * as z from "zod";';
const entities = (more = "") => `${top}
export const purses = defineEntity({ name: "purses", schema: z.object({ id: z.string(), cents: z.int() }), key: ["id"], ${more} });
export const blobs = defineEntity({
  name: "blobs",
  schema: z.looseObject({ id: z.string(), any: z.unknown().optional(), either: z.union([z.string(), z.instanceof(Uint8Array)]).optional() }),
  key: ["id"],
});
export const rates = defineEntity({ name: "rates", schema: z.object({ id: z.string(), by: z.string() }), key: ["id"], shared: true, auditValues: true });
export const files = defineEntity({ name: "files", schema: z.object({ id: z.string() }), key: ["id"], table: existingTable({ name: "theirs", key: { pk: "{tenant}#{id}" } }) });`;
const commandFile = (name, options) => `${top} import * as uses from "./entities.ts";
export default defineCommand({ name: "${name}", allow: "signed-in", uses: { ...uses }, ${options} });`;

const project = scratchProject({
  "cdk.json": '{"app":"node app.ts"}',
  "app.ts": APP,
  "functions/entities.ts": entities(),
  "functions/deposit.ts": commandFile(
    "deposit",
    `mode: "deferred", input: z.object({ id: z.string(), cents: z.int(), note: z.string().optional() }), rejects: { "no-purse": 404 },
    async handle({ input: { id, cents }, tx, reject }) { tx.purses.put({ id, cents: ((await tx.purses.get(id)) ?? reject("no-purse")).cents + cents }); }`,
  ),
  "functions/keep.ts": commandFile(
    "keep",
    `handle({ tx }) {
      tx.blobs.put({ id: "odd", any: { deep: [new Uint8Array([1, 2]), new Set(["a"])] }, either: new Uint8Array([3]), _types: "mine" });
      tx.blobs.put({ id: "large", either: new Uint8Array(380_000).fill(200) });
      tx.blobs.put({ id: "escaped", either: "\\u0001".repeat(380_000) });
    }`,
  ),
  "functions/nightly.ts": `${top} import { schedule } from "onceward"; import { blobs } from "./entities.ts";
export default defineCommand({ name: "nightly", internal: true, uses: { blobs }, triggers: [schedule({ cron: "0 0 1 1 *", to: () => ({ tenant: null }) })],
  handle: ({ tx }) => tx.blobs.put({ id: "no one's" }) });`,
  "functions/set-rate.ts": commandFile(
    "set-rate",
    'input: z.object({ drop: z.boolean().optional() }), handle: ({ input, tx, tenant }) => input.drop ? tx.rates.delete("usd") : tx.rates.put({ id: "usd", by: String(tenant.length) })',
  ),
});
const runner = await startRunner(project);
afterAll(async () => {
  await runner[Symbol.asyncDispose]();
  project[Symbol.dispose]();
});
const cli = (...words) => onceward([...words, "--url", runner.url], { cwd: project.path });
const parsed = (text) =>
  text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
const importing = (name, file, text, ...flags) => project.write(file, text) ?? cli("import", name, file, ...flags);
const open = (tenant, id) => importing("purses", "purses.jsonl", JSON.stringify({ id, cents: 0 }), "--tenant", tenant);
const centsIn = async (tenant) =>
  Object.fromEntries(
    parsed((await cli("export", "purses", "--tenant", tenant)).stdout).map(({ id, cents }) => [id, cents]),
  );

test("a JSON array is read whole however it is laid out, and a file of another kind is refused once", async () => {
  await open("arrays", "a");
  const deposits = [
    { id: "a", cents: 1, note: '],{"' },
    { id: "a", cents: 10 },
    { id: "a", cents: "x" },
  ];
  const lines = deposits.map((each) => JSON.stringify(each));
  const run = (file, text) => importing("deposit", file, text, "--tenant", "arrays");
  expect(await run("pay.json", `[\n${lines.join(",\n")}\n]`)).toMatchObject({
    stdout: "2 imported, 0 done before, 1 refused.\n",
    stderr: expect.stringMatching(/^Line 4: /m),
  });
  for (const text of [JSON.stringify(deposits), JSON.stringify(deposits, null, 2)])
    expect((await run("pay.json", text)).stdout).toBe("0 imported, 2 done before, 1 refused.\n");
  for (const text of [
    "id,cents\na,5\na,6",
    `// pay\n[\n${lines[0]},\n${lines[1]}\n]`,
    `[\n${lines[0]},\n${lines[1]}\n`,
    `{"all": [\n${lines[0]},\n${lines[1]}\n]}`,
  ])
    expect(await run("other.txt", text)).toMatchObject({
      code: 1,
      stdout: "",
      stderr: expect.stringMatching(/^[^\n]*Nothing was imported.\n$/),
    });
  expect(await centsIn("arrays")).toEqual({ a: 11 });
});

test("a rejected line is marked as a replay, and --retry-rejected sends only that line, until it has succeeded", async () => {
  await open("retries", "a");
  const run = (...flags) =>
    importing("deposit", "two.jsonl", '{"id":"a","cents":1}\n{"id":"b","cents":2}', "--tenant", "retries", ...flags);
  expect((await run()).stderr).toMatch(/^Line 2: no-purse$/m);
  expect((await run("--retry-rejected")).stderr).toMatch(/^Line 2: no-purse$/m);
  await open("retries", "b");
  expect((await run()).stderr).toMatch(/^Line 2: no-purse .*first run's answer.*--retry-rejected/m);
  expect((await run("--retry-rejected")).stdout).toBe("1 imported, 1 done before, 0 refused.\n");
  expect([(await run("--retry-rejected")).stdout, await centsIn("retries")]).toEqual([
    "0 imported, 2 done before, 0 refused.\n",
    { a: 1, b: 2 },
  ]);
});

test("what is exported comes back equal: bytes that no schema explains, items that fill a row, and one with no tenant", async () => {
  expect([(await runner.send("keep")).status, (await cli("fire", "nightly")).code]).toEqual([204, 0]);
  const { admin, descriptor } = await (await fetch(`${runner.url}/_local/target`)).json();
  const client = new DynamoDBClient(localClient(admin.endpoint, admin.accessKeyId));
  const TableName = descriptor.settings.entityTables.blobs;
  const stored = async () => {
    const rows = [];
    for (let page; !page || page.LastEvaluatedKey; rows.push(...page.Items))
      page = await client.send(new ScanCommand({ TableName, ExclusiveStartKey: page?.LastEvaluatedKey }));
    return Object.fromEntries(rows.map(({ _rev, _last_change_sk, ...row }) => [row._pk.S, row]));
  };
  const before = await stored();
  await cli("export", "blobs", "--out", "blobs.jsonl");
  for (const { _pk } of Object.values(before)) await client.send(new DeleteItemCommand({ TableName, Key: { _pk } }));
  expect(await cli("import", "blobs", "blobs.jsonl")).toMatchObject({
    code: 0,
    stdout: "4 imported, 0 done before, 0 refused.\n",
  });
  expect(await stored()).toEqual(before);
});

test.each([
  ['{"cent":5}', /\/cents is missing; it has no field \/cent \(did you mean "cents"\?\)/],
  ['{"cents":5,"nte":"x"}', /no field \/nte/],
  ['{"cents":"5"}', /\/cents is "5", and must be a number/],
])("for-each refuses --input %s before it starts", async (input, pattern) => {
  for (const flags of [[], ["--dry-run"]])
    expect(await cli("for-each", "purses", "deposit", "--input", input, ...flags)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(pattern),
    });
  expect((await cli("for-each", "purses", "deposit", "--input", '{"cents":5}', "--dry-run")).code).toBe(0);
});

test("erasing a tenant leaves none of its keys in a cancelled job, and other tenants' entries in a shared item's history", async () => {
  for (const [tenant, drop] of [["a"], ["leaver"], ["leaver", true], ["bb"], ["leaver"], ["ccc"]])
    expect((await cli("send", "set-rate", JSON.stringify({ drop }), "--tenant", tenant)).code).toBe(0);
  await importing("files", "files.jsonl", times(30, (n) => `{"id":"secret-${n}"}`).join("\n"), "--tenant", "leaver");
  const { id } = JSON.parse((await cli("backfill", "files", "--rate", "1", "--no-wait", "--json")).stdout);
  await until(async () => JSON.parse((await cli("jobs", id, "--json")).stdout).items > 0);
  await cli("jobs", id, "--cancel");
  expect(await cli("erase", "--tenant", "leaver", "--yes")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/other tenants' audit entries show them .*: rates/),
  });

  const { admin, descriptor } = await (await fetch(`${runner.url}/_local/target`)).json();
  const client = new DynamoDBClient(localClient(admin.endpoint, admin.accessKeyId));
  for (const TableName of [descriptor.settings.receiptsTable, descriptor.settings.auditTable])
    for await (const { Items } of paginateScan({ client }, { TableName }))
      expect(
        Items.filter((row) => /leaver|secret-/.test(JSON.stringify(row)) && row.name?.S !== "erase-tenant"),
      ).toEqual([]);
  const { stdout } = await cli("history", "rates", "usd", "--json");
  expect([JSON.parse(stdout).map(({ tenant, precededBy }) => [tenant, precededBy])]).toEqual([
    [
      ["ccc", "erasure"],
      ["bb", "erasure"],
      ["a", "created"],
    ],
  ]);
});

test("a backfill waits for the save that the runner is still working on, and refuses to run on the code before a bad one", async () => {
  await open("saves", "a");
  project.write("functions/entities.ts", entities("version: 2, upgrade: (old) => ({ ...old, cents: old.cents + 7 })"));
  expect((await cli("backfill", "purses", "--tenant", "saves")).stdout).toContain("1 item, 1 changed");
  expect(await centsIn("saves")).toEqual({ a: 7 });
  project.write("functions/entities.ts", entities("version: 3"));
  expect(await cli("backfill", "purses")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/before your last save[\s\S]*needs an "upgrade"/),
  });
});
