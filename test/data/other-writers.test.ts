import { DynamoDBClient, PutItemCommand, ScanCommand, UpdateItemCommand } from "@aws-sdk/client-dynamodb";
import { defineCommand, defineEntity, existingTable } from "onceward";
import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { describeEntity } from "../../infra/build/described-entity.ts";
import { historyOf } from "../../infra/operations/history.ts";
import { operatorOf } from "../support/beside.ts";

// An existing table holds more than an entity's schema says, in forms that Onceward would not have chosen.

const Key = { pk: { S: "ORG#test" }, sk: { S: "ROW#1" } };
const onTable = (name, fields, { indexes, ...mapping } = {}, more = {}) =>
  defineEntity({
    name,
    schema: z.object({ id: z.string(), ...fields }),
    key: ["id"],
    table: existingTable({ name: "app", key: { pk: "ORG#{tenant}", sk: "ROW#{id}" }, indexes, ...mapping }),
    ...more,
  });

/** A service whose table has one item, and whose one command does whatever the test hands it. */
async function holding(attributes, uses) {
  let [work, result] = [];
  const act = defineCommand({
    name: "act",
    allow: "signed-in",
    uses,
    async handle({ tx }) {
      result = await work(tx);
    },
  });
  const service = await testService({ definitions: [act] });
  const { tableName: TableName, connection } = service.existingTable("app");
  const client = new DynamoDBClient(connection);
  await client.send(new PutItemCommand({ TableName, Item: { ...Key, ...attributes } }));
  return Object.assign(service, {
    async within(given) {
      work = given;
      if ((await service.send(act, {})).status !== "succeeded") throw new Error(service.logs.at(-1).reason);
      return result;
    },
    update: (UpdateExpression, value) =>
      client.send(
        new UpdateItemCommand({ TableName, Key, UpdateExpression, ExpressionAttributeValues: { ":v": value } }),
      ),
    history: (entity) =>
      historyOf(operatorOf(service, client, { [entity.name]: TableName }), describeEntity(entity), {
        tenant: "test",
        key: ["1"],
        limit: 9,
      }),
    rows: async () =>
      (await client.send(new ScanCommand({ TableName }))).Items.map(({ pk, sk, id, _onceward, ...rest }) => rest),
  });
}

const standing = onTable("standing", { frozen: z.boolean() }, {}, { indexes: { all: { sort: "id" } } });
const balances = onTable("balances", { cents: z.int() });
const ACCOUNT = { frozen: { BOOL: false }, cents: { N: "100" } };

test("two entities on one item each keep their write", async () => {
  await using service = await holding(ACCOUNT, { standing, balances });
  await service.within(async (tx) => {
    const [balance, state] = [await tx.balances.get("1"), await tx.standing.get("1")];
    tx.balances.put({ ...balance, cents: balance.cents - 60 });
    tx.standing.put({ ...state, frozen: true });
  });
  expect(await service.rows()).toEqual([{ frozen: { BOOL: true }, cents: { N: "40" } }]);
});

test("the commit checks what each of them read", async () => {
  await using service = await holding(ACCOUNT, { standing, balances });
  const outcome = await service.within(async (tx) => {
    if ((await tx.standing.get("1")).frozen) return "refused";
    const balance = await tx.balances.get("1");
    await service.update("SET frozen = :v", { BOOL: true });
    tx.balances.put({ ...balance, cents: balance.cents - 60 });
  });
  expect([outcome, await service.rows()]).toEqual(["refused", [{ frozen: { BOOL: true }, cents: { N: "100" } }]]);
});

test("putting an item from a query leaves what the other application has since done outside the schema", async () => {
  await using service = await holding(ACCOUNT, { standing });
  await service.within(async (tx) => {
    const [found] = (await tx.standing.query("all", {})).items;
    await service.update("ADD cents :v", { N: "1000" });
    tx.standing.put({ ...found, frozen: true });
  });
  expect(await service.rows()).toEqual([{ frozen: { BOOL: true }, cents: { N: "1100" } }]);
});

test.each([{}, { org: "{tenant}" }])(
  "leaving one index leaves the attribute that it shares with another, with the attributes %j",
  async (attributes) => {
    const byField = (field) => ({ name: field, key: { org: "{tenant}", [field]: `{${field}}` } });
    const tasks = onTable(
      "tasks",
      { made: z.string(), due: z.string().optional() },
      { attributes, indexes: { made: byField("made"), due: byField("due") } },
      { indexes: { made: { sort: "made" }, due: { sort: "due" } } },
    );
    await using service = await holding({ org: { S: "test" }, made: { S: "2026" }, due: { S: "2027" } }, { tasks });
    await service.within(async (tx) => tx.tasks.put({ ...(await tx.tasks.get("1")), due: undefined }));
    expect(await service.rows()).toEqual([{ org: { S: "test" }, made: { S: "2026" } }]);
  },
);

test("an item that the other application took out of an index stays out, until a field of that index changes", async () => {
  const orders = onTable(
    "orders",
    { placed: z.string(), note: z.string().optional() },
    { indexes: { unshipped: { name: "gsi1", key: { p1: "UNSHIPPED#{tenant}", s1: "{placed}" } } } },
    { indexes: { unshipped: { sort: "placed" } } },
  );
  await using service = await holding({ placed: { S: "2026" } }, { orders });
  const listedAfter = async (change) => {
    await service.within(async (tx) => tx.orders.put({ ...(await tx.orders.get("1")), ...change }));
    return service.within(async (tx) => (await tx.orders.query("unshipped", {})).items.length);
  };
  expect([await listedAfter({ note: "gift" }), await listedAfter({ placed: "2027" })]).toEqual([0, 1]);
});

test.each([
  ["required", z.set(z.string())],
  ["defaulted", z.set(z.string()).default(new Set())],
])("an empty %s set is no attribute, so the other application can add to it", async (_, tags) => {
  await using service = await holding({}, { docs: onTable("docs", { tags, n: z.int().default(0) }) });
  const change = (fields) =>
    service.within(async (tx) => {
      const doc = await tx.docs.get("1");
      tx.docs.put({ ...doc, ...fields });
      return doc.tags;
    });
  expect(await change({ n: 1 })).toEqual(new Set());
  await service.update("ADD tags :v", { SS: ["a"] });
  expect(await change({ tags: new Set() })).toEqual(new Set(["a"]));
  expect(await service.rows()).toEqual([{ n: { N: "1" } }]);
});

test.each([
  ["optional", z.set(z.string()).optional(), undefined],
  ["defaulted to members", z.set(z.string()).default(new Set(["read"])), new Set(["read"])],
])("a set that is %s keeps missing and empty apart", async (_, tags, missing) => {
  await using service = await holding({}, { docs: onTable("docs", { tags }) });
  const read = () => service.within(async (tx) => (await tx.docs.get("1")).tags);
  expect(await read()).toEqual(missing);
  await service.within((tx) => tx.docs.put({ id: "1", tags: new Set() }));
  expect(await read()).toEqual(new Set());
});

test("the CLI sees an empty set as the command did, in an export and in the history", async () => {
  const docs = onTable("docs", { tags: z.set(z.string()) });
  await using service = await holding({ tags: { SS: ["a"] } }, { docs });
  await service.within((tx) => tx.docs.put({ id: "1", tags: new Set() }));
  const { since, item } = await service.history(docs);
  expect([since, JSON.parse(item.json)]).toEqual([undefined, { id: "1", tags: [] }]);
});

test("an item's history has the changes made through each entity on it", async () => {
  await using service = await holding(ACCOUNT, { standing, balances });
  await service.within((tx) => {
    tx.balances.put({ id: "1", cents: 5 });
    tx.standing.put({ id: "1", frozen: true });
  });
  const { since, entries } = await service.history(balances);
  expect([since, ...entries.map(({ change }) => `${change.entity} ${change.fields}`)]).toEqual([
    undefined,
    "standing frozen",
    "balances cents",
  ]);
});

test("that history has no gap where one entity sees an empty set, and outlasts a delete through the other", async () => {
  const tagged = onTable("tagged", { tags: z.set(z.string()), n: z.int().default(0) });
  await using service = await holding(ACCOUNT, { tagged, balances });
  await service.within((tx) => tx.tagged.put({ id: "1", tags: new Set(), n: 1 }));
  await service.within((tx) => tx.balances.put({ id: "1", cents: 5 }));
  await service.within((tx) => tx.tagged.delete("1"));
  const { entries } = await service.history(balances);
  expect(entries.map(({ precededBy }) => precededBy)).toEqual([undefined, undefined, "other-writer"]);
});

test("a put over an expired item starts its own fields afresh, and leaves the others", async () => {
  const holds = onTable("holds", { until: z.date(), by: z.string().optional() }, {}, { expiresAt: "until" });
  await using service = await holding(
    { ...ACCOUNT, until: { S: "2020-01-01T00:00:00.000Z" }, by: { S: "kim" } },
    { holds },
  );
  await service.within((tx) => tx.holds.put({ id: "1", until: new Date("2090-01-01") }));
  expect(await service.rows()).toEqual([{ ...ACCOUNT, until: { S: "2090-01-01T00:00:00.000Z" } }]);
});

test.each([
  ["a date", z.date(), "2026-01-05T09:00:00Z"],
  ["a number", z.int(), "007"],
])("%s that the key spells in another way is an error, and makes no second item", async (_, id, text) => {
  const withKey = (schema) => ({ rows: onTable("rows", { id: schema }, {}, { indexes: { all: { sort: "id" } } }) });
  const putBack = async (tx) => tx.rows.put((await tx.rows.query("all", {})).items[0]);
  await using service = await holding({ sk: { S: `ROW#${text}` } }, withKey(id));
  await expect(service.within(putBack)).rejects.toThrow("z.codec()");
  await using mended = await holding({ sk: { S: `ROW#${text}` } }, withKey(z.string()));
  await mended.within(putBack);
  expect(await mended.rows()).toHaveLength(1);
});
