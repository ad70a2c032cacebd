import { DynamoDBClient, PutItemCommand, ScanCommand } from "@aws-sdk/client-dynamodb";
import { defineEntity, existingTable } from "onceward";
import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { describeEntity } from "../../infra/build/described-entity.ts";
import { historyOf } from "../../infra/operations/history.ts";
import { jobStatus, startJob } from "../../infra/operations/jobs.ts";
import { exportItems } from "../../infra/operations/stored-items.ts";
import { operatorOf, serviceBeside } from "../support/beside.ts";
import { command } from "../support/definitions.ts";
import { times } from "../support/random.ts";
import { loadRelease } from "../support/releases.ts";

const Card = z.object({ last: z.string() });
const Today = z.object({ id: z.string(), email: z.string(), cards: z.array(Card), ids: z.record(z.string(), Card) });
const Noted = Card.extend({ note: z.string() });
const Earlier = Today.extend({
  nick: z.string(),
  newer: z.int(),
  cards: z.array(Noted),
  ids: z.record(z.string(), Noted),
});
const people = (schema, more) => defineEntity({ name: "people", schema, key: ["id"], ...more });
const saving = (entity) =>
  command("save", { uses: { entity }, input: z.any(), handle: ({ input, tx }) => tx.entity.put(input) });
const card = { last: "42", note: "Quill" };
const ADA = { id: "ada", email: "a@b.c", nick: "Quill", newer: 7, cards: [card], ids: { home: card } };
const remove = ["nick", "cards.note", "ids.*.note"];

/** A service that has stored Ada with one entity, and now has the other. */
async function changed(before, after) {
  const service = await serviceBeside(undefined, { definitions: [saving(before)] });
  await service.send(saving(before), ADA);
  await service.deploy({ definitions: [saving(after)] });
  const TableName = service.tableOf("people");
  const stored = async () => JSON.stringify((await service.dynamodb.send(new ScanCommand({ TableName }))).Items);
  return Object.assign(service, { stored, runtime: operatorOf(service, service.dynamodb, { people: TableName }) });
}

test("a backfill removes the dropped fields that it is asked to, and leaves the rest, the history and the rules", async () => {
  const rules = { unique: { email: ["email"] }, totals: { all: {} } };
  const before = people(Earlier, {
    ...rules,
    indexes: { byNick: { sort: "nick" } },
    totals: { all: {}, nicks: { by: ["nick"] } },
  });
  const after = people(Today, rules);
  await using service = await changed(before, after);
  expect(await service.backfill(after, { remove, dryRun: true })).toMatchObject({ changed: 1, removed: 1 });
  expect((await service.stored()).match(/"Quill"/g).length).toBeGreaterThanOrEqual(3);

  expect(await service.backfill(after, { remove })).toMatchObject({ items: 1, removed: 1, cleared: 1, errors: 0 });
  expect(await service.stored()).not.toContain("Quill");
  const lines = [];
  await exportItems(service.runtime, describeEntity(after), {}, async (page) => lines.push(...page));
  expect(lines.map((line) => JSON.parse(line))).toMatchObject([{ newer: 7, cards: [{ last: "42" }] }]);
  const history = await historyOf(service.runtime, describeEntity(after), { tenant: "test", key: ["ada"], limit: 9 });
  expect(history).toMatchObject({ since: undefined, entries: [{ precededBy: "created" }] });
  expect(await service.incomplete()).toEqual([]);
  expect(await service.backfill(after, { remove, dryRun: true })).toMatchObject({ changed: 0, removed: 0, drift: 0 });
});

test("an upgrade reads a field before it is removed", async () => {
  const upgrade = (stored) => ({ ...stored, initial: stored.nick[0] });
  const after = people(Today.extend({ initial: z.string() }), { version: 2, upgrade });
  await using service = await changed(people(Earlier), after);
  expect(await service.backfill(after, { remove })).toMatchObject({ removed: 1, cleared: 1 });
  expect(await service.stored()).not.toContain("Quill");
  expect(await service.get(after.key("ada"))).toMatchObject({ initial: "Q" });
});

test("what a handler can see is never removed, nor what is Onceward's own", async () => {
  const after = people(Today.loose());
  await using service = await changed(people(Earlier), after);
  const before = await service.stored();
  await expect(service.backfill(after, { remove: ["email"] })).rejects.toThrow('still has "email"');
  await expect(service.backfill(after, { remove: ["cards."] })).rejects.toThrow("name each field");
  await expect(service.backfill(after, { remove: "nick" })).rejects.toThrow("name each field");
  for (const path of ["nick", "cards.last"])
    expect(await service.backfill(after, { remove: [path] })).toMatchObject({ items: 1, removed: 0, cleared: 0 });
  expect(await service.backfill(after, { remove: ["_tenant", "_pk"] })).toMatchObject({ changed: 0 });
  expect(await service.stored()).toBe(before);
});

test("a page that the last release runs is not taken to have removed anything", async () => {
  const old = await loadRelease(3);
  const entity = people(Today);
  await using service = await serviceBeside(old, { definitions: [saving(people(Earlier))] });
  await service.send(saving(people(Earlier)), ADA);
  const runtime = operatorOf(service, service.dynamodb);
  const job = { entity: "people", table: service.tableOf("people"), segments: 1, by: "olga", dryRun: false, remove };
  const id = await startJob(runtime, job);
  const { items } = await runtime.database.scan({ TableName: runtime.settings.receiptsTable });
  const page = items.find((row) => row.page).page.S;
  await service.advance({ minutes: 1 });
  const oldEntity = old.defineEntity({ name: entity.name, schema: Today, key: ["id"] });
  await service.deliverToOld(
    old.jobCommand(() => oldEntity),
    [{ format: 1, receipt: page }],
  );
  expect(await jobStatus(runtime, id)).toMatchObject({ items: 1, errors: 0, removed: 0, cleared: 0 });
});

test("in an existing table, keys, other attributes and another entity's fields stay", async () => {
  const table = existingTable({ name: "app", key: { pk: "ORG#{tenant}", sk: "ROW#{id}" } });
  const on = (name, fields) =>
    defineEntity({ name, schema: z.object({ id: z.string(), ...fields }), key: ["id"], table });
  const uses = { rows: on("rows", {}), balances: on("balances", { cents: z.int() }) };
  await using service = await testService({ definitions: [command("act", { uses })] });
  const { tableName: TableName, connection } = service.existingTable("app");
  const client = new DynamoDBClient(connection);
  const kept = { pk: { S: "ORG#test" }, sk: { S: "ROW#1" }, cents: { N: "1" }, tags: { SS: ["theirs"] } };
  await client.send(new PutItemCommand({ TableName, Item: { ...kept, nick: { S: "Quill" } } }));
  await expect(service.backfill(uses.rows, { remove: ["cents"] })).rejects.toThrow('balances still has "cents"');
  expect(await service.backfill(uses.rows, { remove: ["nick", "sk"] })).toMatchObject({ removed: 1, errors: 0 });
  const [{ _onceward, ...row }] = (await client.send(new ScanCommand({ TableName }))).Items;
  expect(row).toEqual(kept);
});

test("the rows and marks of an entity's last total go too, and it can be counted again", async () => {
  const before = people(Earlier, { totals: { nicks: { by: ["nick"], sum: ["newer"] } } });
  const after = people(Today);
  await using service = await changed(before, after);
  const stored = await service.stored();
  await service.backfill(after, { remove, dryRun: true });
  expect(await service.stored()).toBe(stored);
  expect(await service.backfill(after, { remove })).toMatchObject({ items: 1, cleared: 1, errors: 0 });
  expect(await service.stored()).not.toMatch(/Quill|counted/);

  const again = people(Today, { totals: { all: {} } });
  await service.deploy({ definitions: [saving(again)] });
  await service.backfill(again);
  expect(await service.backfill(again, { dryRun: true })).toMatchObject({ items: 1, drift: 0 });
});

test("a lost index's keys go from an item that an upgrade has already taken the field from", async () => {
  const after = people(Today, { version: 2, upgrade: ({ nick, ...rest }) => rest });
  await using service = await changed(people(Earlier, { indexes: { byNick: { sort: "nick" } } }), after);
  await service.backfill(after);
  expect(await service.stored()).not.toContain('"nick"');
  expect(await service.backfill(after, { remove: ["nick"] })).toMatchObject({ changed: 1, cleared: 1 });
  expect(await service.stored()).not.toContain("byNick");
});

test("a lost total's rows go however many pages they fill", async () => {
  const before = people(Earlier, { totals: { nicks: { by: ["nick"] } } });
  await using service = await changed(before, before);
  await service.seed(before, ...times(250, (n) => ({ ...ADA, id: `${n}`, nick: `Quill ${n}` })));
  await service.deploy({ definitions: [saving(people(Today))] });
  expect(await service.backfill(people(Today), { remove })).toMatchObject({ items: 251, cleared: 251, errors: 0 });
  expect(await service.stored()).not.toContain("Quill");
});

test.for([
  ["lost", { totals: { all: {} } }, {}],
  ["gained", {}, { totals: { all: {} } }],
])("no item is passed over when a total is %s while the job runs", async ([, first, second]) => {
  await using service = await changed(people(Earlier), people(Earlier));
  await service.seed(people(Earlier), ...times(9, (n) => ({ ...ADA, id: `${n}` })));
  await service.deploy({ definitions: [saving(people(Today, first))] });
  const job = { entity: "people", table: service.tableOf("people"), segments: 2, rate: 2, by: "olga", dryRun: false };
  const id = await startJob(service.runtime, { ...job, remove });
  await service.advance({ minutes: 3 });
  for (let pages = 0; pages < 2; pages++) await service.advance({ seconds: 1, drain: true });
  expect((await jobStatus(service.runtime, id)).status).toBe("running");
  await service.deploy({ definitions: [saving(people(Today, second))] });
  await service.advance({ minutes: 2, drain: true });
  expect(await jobStatus(service.runtime, id)).toMatchObject({ status: "done", errors: 0 });
  expect(await service.stored()).not.toContain("Quill");
});
