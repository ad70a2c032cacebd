import { DeleteItemCommand, ScanCommand, UpdateItemCommand } from "@aws-sdk/client-dynamodb";
import { defineEntity, sensitive } from "onceward";
import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { describeEntity } from "../../infra/build/described-entity.ts";
import { historyOf } from "../../infra/operations/history.ts";
import { DEFAULTS } from "../../shared/definitions/deployment.ts";
import { createRuntime } from "../../shared/execution/create-runtime.ts";
import { Database } from "../../shared/store/database.ts";
import { serviceBeside } from "../support/beside.ts";
import { command } from "../support/definitions.ts";
import { times } from "../support/random.ts";
import { loadRelease } from "../support/releases.ts";

const Card = z.object({
  id: z.string(),
  limit: z.int(),
  pin: sensitive(z.string()).optional(),
  tags: z.set(z.string()).optional(),
});
const cards = defineEntity({ name: "cards", schema: Card, key: ["id"], auditValues: true });
const on = (name, handle, more) =>
  command(name, { uses: { cards }, input: Card.partial(), rejects: { no: 409 }, handle, ...more });
const raise = async ({ input, tx }) => {
  const card = (await tx.cards.get("c")) ?? { id: "c", limit: 0 };
  tx.cards.put({ ...card, ...input, limit: card.limit + 1 });
};
const [now, later] = [on("now", raise), on("later", raise, { mode: "deferred" })];
const refused = on("refused", async (context) => (await raise(context)) ?? context.reject("no"));
const remove = on("remove", ({ tx }) => tx.cards.delete("c"));
const same = on("same", async ({ tx }) => tx.cards.put(await tx.cards.get("c")));
const outer = on(
  "outer",
  async (context) => {
    await raise(context);
    await context.run.now({});
    await context.run.refused({});
    await raise(context);
  },
  { runs: { now, refused } },
);
const old = await loadRelease(1);

async function start() {
  const service = await serviceBeside(old, { definitions: [now, later, remove, same, outer] });
  const [TableName, auditTable] = [service.tableOf("cards"), service.tableOf("").replace(/-$/, "_audit")];
  let reads = 0;
  const database = new Database({ send: (call) => reads++ >= 0 && service.dynamodb.send(call) });
  const history = (options, settings) => {
    const runtime = createRuntime({
      settings: { ...DEFAULTS, auditTable, entityTables: { cards: TableName }, ...settings },
      database,
      now: () => Date.now() + 5 * 86_400_000,
    });
    return historyOf(runtime, describeEntity(cards), { tenant: "test", key: ["c"], limit: 100, ...options });
  };
  const told = async (...given) => {
    const { since, entries } = await history(...given);
    return [
      since,
      ...entries.flatMap(({ name, change, precededBy }) => [`${name} ${change.action}`, precededBy]),
    ].filter(Boolean);
  };
  return Object.assign(service, { history, told, TableName, auditTable, reads: () => reads });
}

test("it lists the commands that changed an item, through a folded batch, inner commands and a deletion, and no others", async () => {
  await using service = await start();
  await service.send(now, {});
  for (const _ of [1, 2]) await service.send(later, {});
  await service.drain();
  for (const each of [same, outer, remove, now]) await service.send(each, {});
  await service.as({ tenant: "other" }).send(now, {});
  expect(await service.told()).toEqual([
    "now created",
    "created",
    "remove deleted",
    "outer changed",
    "now changed",
    "outer changed",
    "later changed",
    "later changed",
    "now created",
    "created",
  ]);
  const { entries } = await service.history();
  expect(entries.slice(2, 7).map(({ change }) => [change.fields, change.before, change.after].join(" "))).toEqual(
    times(5, (n) => `limit {"limit":${5 - n}} {"limit":${6 - n}}`),
  );

  const paged = [];
  for (let page; !page || page.next; paged.push(...page.entries))
    page = await service.history({ limit: 1, from: page?.next });
  expect(paged).toEqual(entries);
});

test("it reads one row for each change, however much else is in the audit", async () => {
  await using service = await start();
  for (const tenant of times(20, String)) await service.as({ tenant }).send(now, {});
  for (const _ of [1, 2, 3]) await service.send(now, {});
  await service.history();
  expect(service.reads()).toBe(2 + 3);
});

test("a sensitive field is named and its values are not kept", async () => {
  await using service = await start();
  for (const pin of ["1111-first", "2222-second"]) await service.send(now, { pin, tags: new Set(["b", "a"]) });
  expect((await service.history()).entries[0].change).toMatchObject({
    fields: ["limit", "pin"],
    after: expect.stringContaining('"pin":"[redacted]"'),
  });
  expect([JSON.stringify(service.audit()).match(/first|second/), await service.told()]).toEqual([
    null,
    ["now changed", "now created", "created"],
  ]);
});

test("it says where release 1 or another writer came between, and goes on beyond them", async () => {
  await using service = await start();
  const entity = old.defineEntity({ name: "cards", schema: z.object({ id: z.string(), limit: z.int() }), key: ["id"] });
  const oldRaise = old.defineCommand({ name: "old", allow: "signed-in", uses: { cards: entity }, handle: raise });
  await service.sendToOld(oldRaise, {});
  expect(await service.told()).toEqual(["release-1"]);
  await service.send(now, {});
  await service.sendToOld(oldRaise, {});
  await service.send(now, {});
  const Key = { _pk: { S: "test#c" } };
  await service.dynamodb.send(
    new UpdateItemCommand({
      TableName: service.TableName,
      Key,
      UpdateExpression: "ADD #l :n",
      ExpressionAttributeNames: { "#l": "limit" },
      ExpressionAttributeValues: { ":n": { N: "5" } },
    }),
  );
  expect(await service.told()).toEqual(["other-writer", "now changed", "release-1", "now changed", "release-1"]);
});

test("it says where retention or erasure has ended it", async () => {
  await using service = await start();
  for (const each of [now, outer]) await service.send(each, {});
  const { Items } = await service.dynamodb.send(new ScanCommand({ TableName: service.auditTable }));
  const { _pk, _sk } = Items.find(({ name }) => name.S === "now");
  await service.dynamodb.send(new DeleteItemCommand({ TableName: service.auditTable, Key: { _pk, _sk } }));
  expect([(await service.told()).at(-1), (await service.told({}, { auditDays: 2 })).at(-1)]).toEqual([
    "erasure",
    "retention",
  ]);
});

test("a commit of 98 deletions still fits", async () => {
  const many = on("many", ({ tx }) => times(98, String).forEach((id) => void tx.cards.delete(id)));
  await using service = await serviceBeside(old, { definitions: [many] });
  await service.seed(cards, ...times(98, (n) => ({ id: String(n), limit: 0 })));
  expect([(await service.send(many, {})).status, service.audit().at(-1).changes.length]).toEqual(["succeeded", 98]);
  expect(service.logs.some(({ message }) => message.includes("no history"))).toBe(true);
});

test("in any order of puts and deletes by an outer command and its inner ones, the last one stands", async () => {
  const write = (tx, limit) => (limit === 0 ? tx.cards.delete("c") : tx.cards.put({ id: "c", limit }));
  const inner = on("inner", ({ input, tx }) => write(tx, input.limit));
  let script;
  const play = on(
    "play",
    async ({ tx, run }) => {
      for (const [isInner, limit] of script) await (isInner ? run.inner({ limit }) : write(tx, limit));
    },
    { runs: { inner } },
  );
  await using service = await testService({ definitions: [play] });
  for (let choices = 0; choices < 128; choices++) {
    script = times(3, (n) => [(choices >> (2 * n)) & 1, (choices >> (2 * n + 1)) & 1 ? n + 1 : 0]);
    const tenant = service.as({ tenant: String(choices) });
    if (choices >= 64) await tenant.seed(cards, { id: "c", limit: 9 });
    expect((await tenant.send(play, {})).status).toBe("succeeded");
    expect((await tenant.get(cards.key("c")))?.limit ?? 0, JSON.stringify(script)).toBe(script[2][1]);
  }
});

test("old values hide a secret that another field quotes, though the handler never read the item", async () => {
  const schema = z.object({ id: z.string(), ssn: sensitive(z.string()), search: z.string() });
  const people = defineEntity({ name: "people", schema, key: ["id"], auditValues: true });
  const forget = command("forget", { uses: { people }, handle: ({ tx }) => tx.people.delete("1") });
  await using service = await testService({ definitions: [forget] });
  await service.seed(people, { id: "1", ssn: "123-45-6789", search: "kim 123-45-6789" });
  await service.send(forget, {});
  expect(JSON.stringify(service.audit())).toMatch(/^(?!.*6789).*search/);
});

test("an item from release 1 keeps the true cause of its gap through a backfill, or a write that changes nothing", async () => {
  const indexed = defineEntity({
    name: "cards",
    schema: Card,
    key: ["id"],
    unique: { id: ["id"] },
    version: 2,
    upgrade: (card) => card,
  });
  const oldCards = old.defineEntity({
    name: "cards",
    schema: z.object({ id: z.string(), limit: z.int() }),
    key: ["id"],
  });
  const issue = old.defineCommand({
    name: "issue",
    allow: "signed-in",
    uses: { oldCards },
    handle: ({ tx }) => tx.oldCards.put({ id: "c", limit: 1 }),
  });
  await using service = await start();
  await service.sendToOld(issue, {}, "k");
  await service.send(same, {});
  expect(await service.told()).toEqual(["release-1"]);
  await service.sendToOld(issue, {}, "again");
  await service.deploy({ definitions: [{ ...now, uses: { cards: indexed } }] });
  expect([(await service.backfill(indexed)).changed, await service.told()]).toEqual([1, ["release-1"]]);
  await service.send(now, {});
  expect(await service.told()).toEqual(["now changed", "release-1"]);
});
