import { readFileSync } from "node:fs";
import { join } from "node:path";
import { DescribeTableCommand, QueryCommand, UpdateItemCommand } from "@aws-sdk/client-dynamodb";
import { describe, expect, test } from "vitest";
import { provisionTables } from "../../infra/local/services/provision.ts";
import { csvLine } from "../../infra/operations/audit-export.ts";
import { auditPage } from "../../infra/operations/audit-search.ts";
import { operatorRuntime } from "../../infra/operations/connect.ts";
import { scanTable } from "../../infra/operations/scan.ts";
import { DAY, HOUR } from "../../shared/values/time.ts";
import { scratchProject } from "../support/paths.ts";
import { times } from "../support/random.ts";
import { onceward } from "../support/run.ts";
import { seedAudit } from "../support/seed.ts";
import { until as eventually } from "../support/service.ts";
import { useService } from "../support/use-service.ts";

const service = await useService("lab");
const cli = (...args) => onceward([...args, "--url", service.url]);
const until = Date.now() - HOUR;
const entryAt = (n) => ({
  at: until - n * 3 * HOUR,
  caller: n % 100 === 5 ? "grace" : `user-${n % 7}`,
  tenant: n % 150 === 9 ? "globex" : "acme",
});
await seedAudit(service.runtime, 2900, entryAt);

// The lab has the index by caller. The other is added now, as a later deployment would.
const addIndex = (table) => JSON.parse(JSON.stringify(table).replaceAll("byCaller", "byTenant"));
await provisionTables(service.dynamodb, { tables: service.topology.tables.map(addIndex) });
await eventually(async () => {
  const { Table } = await service.dynamodb.send(new DescribeTableCommand({ TableName: service.tables.audit }));
  return Table.GlobalSecondaryIndexes.every(({ IndexStatus }) => IndexStatus === "ACTIVE");
});

/** The times of the entries that a search of a year finds, and the rows that it read. */
async function search(filter, settings = { auditIndexes: ["caller", "tenant"] }) {
  let read = 0;
  const send = async (call) => {
    const answer = await service.dynamodb.send(call);
    if (call instanceof QueryCommand) read += answer.ScannedCount;
    return answer;
  };
  const runtime = operatorRuntime({ ...service.runtime.settings, ...settings }, { ...service.dynamodb, send });
  const { entries } = await auditPage(runtime, { ...filter, since: until - 365 * DAY, until }, 10_000);
  return { found: entries.map(({ at }) => at), read };
}
const expected = (filter) =>
  times(2900, entryAt)
    .filter((entry) => Object.entries(filter).every(([field, value]) => entry[field] === value))
    .map(({ at }) => at);

describe("a search of a year", () => {
  test.each([{ caller: "grace" }, { tenant: "globex" }, { caller: "nobody" }])(
    "by %o reads its matches and one row of each shard, and finds what a search with no index does",
    async (filter) => {
      const [indexed, plain] = [await search(filter), await search(filter, { auditIndexes: undefined })];
      expect([indexed.found, plain.found]).toEqual([expected(filter), expected(filter)]);
      expect([indexed.read, plain.read]).toEqual([expected(filter).length + 32, 2900]);
    },
  );

  test("also finds what release 1 wrote, which no index holds, and reads only the span that it wrote in", async () => {
    const { auditTable: TableName } = service.runtime.settings;
    await scanTable(service.runtime, TableName, async (rows) => {
      for (const { _pk, _sk } of rows.filter(({ at }) => Number(at.N) < until - 330 * DAY))
        await service.dynamodb.send(
          new UpdateItemCommand({ TableName, Key: { _pk, _sk }, UpdateExpression: "REMOVE byCaller, byTenant" }),
        );
    });
    const { found, read } = await search({ caller: "grace" });
    expect(found).toEqual(expected({ caller: "grace" }));
    expect(read).toBeLessThan(1000);
  });
});

describe("an export", () => {
  test("as JSON Lines has every entry, newest first, and as CSV the same rows", async () => {
    using folder = scratchProject();
    const filter = ["audit", "--caller", "user-3", "--since", "366d"];
    const lines = (await cli(...filter, "--format", "jsonl")).stdout.trimEnd().split("\n");
    expect(lines.map((line) => JSON.parse(line).at)).toEqual(expected({ caller: "user-3" }));
    const file = join(folder.path, "audit.csv");
    expect((await cli(...filter, "--format", "csv", "--out", file)).stderr).toContain(`Exported ${lines.length}`);
    const [heading, ...rows] = readFileSync(file, "utf8").split("\r\n");
    expect(heading).toMatch(/^\ufeffat,id,name,outcome,/);
    expect(rows.map((row) => row.split(",")[0])).toEqual([
      ...expected({ caller: "user-3" }).map((at) => new Date(at).toISOString()),
      "",
    ]);
  });

  const callerCell = (caller) => /^[^,]*,,,,,("(?:[^"]|"")*"),/.exec(csvLine({ at: 0, caller }))[1];

  test.each([
    "=1+1",
    "+1",
    "-2",
    "@SUM(A1)",
    " =cmd",
    "\t=1",
    "\r=1",
    "＝1",
    "007",
    "1e5",
    "3/4",
    "TRUE",
    "mar-1",
    "'x",
  ])("as CSV keeps a spreadsheet from taking %j for anything but text", (text) =>
    expect(callerCell(text)).toBe(`"'${text}"`),
  );

  test("as CSV quotes commas, quotes and line breaks, and changes no other text", () => {
    expect(callerCell('a,"b"\n=c é')).toBe('"a,""b""\n=c é"');
  });
});

test("onceward history lists an item's changes, as a table and as audit entries", async () => {
  const caller = await service.as();
  await caller.send("bump", { id: "a#1", n: 1 });
  const grace = await caller.other({ sub: "grace" });
  await grace.final(await grace.send("bump-later", { id: "a#1", n: 2 }));
  const history = (...args) => cli("history", "counters", "a#1", ...args);
  expect((await history("--tenant", caller.tenant)).stdout).toMatch(
    /bump-later\.\S+ +grace +seen, value\n.*bump\.\S+ +ada +created\n +The item was created here/,
  );
  expect(JSON.parse((await history("--tenant", caller.tenant, "--json")).stdout)).toMatchObject([
    { name: "bump-later", caller: "grace", outcome: "succeeded" },
    { name: "bump", input: '{"id":"a#1","n":1}' },
  ]);
  expect((await cli("audit", "--tenant", caller.tenant, "--format", "csv")).stdout).toContain(
    '"changed counters {""id"":""a#1""}: seen, value"',
  );
  expect(await history("--tenant", "another", "--json")).toMatchObject({ code: 0, stdout: "[]\n" });
  expect(await history()).toMatchObject({ code: 1, stderr: expect.stringContaining("--tenant") });
});
