import { DynamoDBClient, PutItemCommand, ScanCommand } from "@aws-sdk/client-dynamodb";
import { Entity } from "electrodb";
import { defineEntity, existingTable } from "onceward";
import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { fromItem, toItem } from "../../shared/store/attributes.ts";
import { command } from "../support/definitions.ts";
import { seeded, times } from "../support/random.ts";
import { driverOf, queryAll, withTx } from "./tables.ts";

const adopted = (schema, key, table, indexes = {}) =>
  defineEntity({
    name: "rows",
    schema: z.object(schema),
    key,
    indexes,
    table: existingTable({ name: "theirs", ...table }),
  });

async function start(entity, ...others) {
  const driver = driverOf(entity);
  const service = await testService({ definitions: [driver, ...others], multiTenant: false });
  const { tableName: TableName, connection } = service.existingTable("theirs");
  const client = new DynamoDBClient(connection);
  return Object.assign(service, {
    tx: (work) => withTx(service, driver, work),
    theyPut: (item) => client.send(new PutItemCommand({ TableName, Item: toItem(item) })),
    theySee: async (IndexName) => (await client.send(new ScanCommand({ TableName, IndexName }))).Items.map(fromItem),
  });
}

test.each([
  ["a constant sort key", { emailPk: "EMAIL#{email}", emailSk: "USER" }],
  ["none", { emailPk: "EMAIL#{email}" }],
])("a lookup index with %s can be queried, or only kept up", async (_what, key) => {
  const table = { key: { pk: "USER#{id}" }, indexes: { byEmail: { name: "emails", key } } };
  for (const indexes of [{ byEmail: { partition: ["email"] } }, {}]) {
    await using service = await start(adopted({ id: z.string(), email: z.string() }, ["id"], table, indexes));
    for (const email of ["old", "new"]) await service.tx((items) => items.put({ id: "u", email }));
    expect(await service.theySee("emails")).toMatchObject([{ id: "u", emailPk: "EMAIL#new" }]);
    if (indexes.byEmail)
      expect(await service.tx((items) => queryAll(items, "byEmail", { email: "new" }))).toEqual([
        { id: "u", email: "new" },
      ]);
  }
});

test("an index with a condition holds only the items that meet it", async () => {
  const open = { name: "open", key: { openPk: "OPEN", openSk: "{id}" }, when: ({ isDone }) => !isDone };
  await using service = await start(
    adopted({ id: z.string(), isDone: z.boolean() }, ["id"], { key: { pk: "{id}" }, indexes: { open } }),
  );
  for (const [id, isDone] of [
    ["a", false],
    ["b", true],
    ["c", false],
    ["a", true],
    ["b", false],
  ])
    await service.tx((items) => items.put({ id, isDone }));
  expect((await service.theySee("open")).map(({ id }) => id)).toEqual(["b", "c"]);
});

const tickets = (more) =>
  adopted(
    { no: z.int(), title: z.string() },
    ["no"],
    { key: { pk: "desk", sk: "no_{no}" }, ...more },
    { all: { sort: "no" } },
  );

test("a padded number is found by get and by a range, and a put keeps one row", async () => {
  await using service = await start(tickets({ padding: { no: { length: 6 } } }));
  await service.theyPut({ pk: "desk", sk: "no_000007", no: 7, title: "old" });
  await service.theyPut({ pk: "desk", sk: "no_000010", title: "only in its key" });
  await service.tx(async (items) => items.put({ ...(await items.get(7)), title: "new" }));
  await service.tx((items) => items.put({ no: 2, title: "ours" }));
  expect((await service.theySee()).map(({ sk }) => sk)).toEqual(["no_000002", "no_000007", "no_000010"]);
  expect(await service.tx((items) => queryAll(items, "all", {}, { where: { no: { after: 2 } } }))).toEqual([
    { no: 7, title: "new" },
    { no: 10, title: "only in its key" },
  ]);
});

test.each([
  ["has our markers", { attributes: { type: "ticket" } }, "no_7_v2"],
  ["differs only in its padding", {}, "no_000007"],
])(
  "an item that %s and does not fit its key is an error, and another kind of item is passed over",
  async (_what, more, sk) => {
    const entity = tickets(more);
    await using service = await start(entity);
    await service.theyPut({ pk: "desk", sk: "no_7#note", type: "note", no: 7 });
    const listing = () => service.tx((items) => queryAll(items, "all", {}));
    expect(await listing()).toEqual([]);
    await service.theyPut({ pk: "desk", sk, type: "ticket", no: 7, title: "theirs" });
    await expect(listing()).rejects.toThrow('has a key "sk" that does not fit the template "no_{no}"');
    expect(await service.backfill(entity, { dryRun: true })).toMatchObject({
      errors: 1,
      findings: [{ detail: expect.stringContaining("padding") }],
    });
  },
);

test("with lowerCase, a field that is itself an index's key is stored in lower case, and a backfill mends one that is not", async () => {
  const table = {
    key: { pk: "o#{id}" },
    lowerCase: true,
    indexes: { byCustomer: { name: "customers", key: { customerId: "{customerId}", id: "{id}" } } },
  };
  const entity = adopted({ id: z.string(), customerId: z.string() }, ["id"], table, {
    byCustomer: { partition: ["customerId"], sort: "id" },
  });
  await using service = await start(entity);
  await service.theyPut({ pk: "o#old", id: "old", customerId: "C1" });
  await service.tx((items) => items.put({ id: "new", customerId: "C1" }));
  expect((await service.backfill(entity)).changed).toBe(1);
  expect((await service.theySee("customers")).map(({ customerId }) => customerId)).toEqual(["c1", "c1"]);
  expect(
    (await service.tx((items) => queryAll(items, "byCustomer", { customerId: "C1" }))).map(({ id }) => id),
  ).toEqual(["new", "old"]);
});

test("a field whose schema refuses it in its key's case is not written", async () => {
  const table = {
    key: { pk: "{id}" },
    lowerCase: true,
    indexes: { states: { name: "states", key: { state: "{state}" } } },
  };
  await using service = await start(adopted({ id: z.string(), state: z.enum(["OPEN"]) }, ["id"], table));
  await expect(service.tx((items) => items.put({ id: "a", state: "OPEN" }))).rejects.toThrow(
    'casing: { state: "none" }',
  );
  expect(await service.theySee()).toEqual([]);
});

test.each([
  [
    { indexes: { some: { name: "gsi1", key: { title: "{title}" }, when: () => true } } },
    /"when" cannot take an item out/,
  ],
  [{ indexes: { kept: { name: "gsi1", key: { gsi1pk: "{owner}" } } } }, /names \{owner\}, which is not in the schema/],
  [{ padding: { number: { length: 6 } } }, /padding.number/],
  [{ padding: { no: { length: 6, char: "ab" } } }, /one character/],
  [{ casing: { gsi9pk: "none" } }, /casing.gsi9pk/],
  [{ casing: { sk: "title" } }, /"lower", "upper" or "none"/],
])("a table that cannot be adopted is refused when it is defined: %j", (more, pattern) => {
  expect(() => tickets(more)).toThrow(pattern);
});

test("addToCommit takes a set update from an ElectroDB entity that has no client", async () => {
  const theirs = new Entity(
    {
      model: { service: "s", entity: "post", version: "1" },
      attributes: {
        id: { type: "string" },
        tags: { type: "set", items: "string" },
        marks: { type: "set", items: "number" },
      },
      indexes: { main: { pk: { field: "pk", composite: ["id"] } } },
    },
    { table: "theirs" },
  );
  const tag = command("tag", {
    handle: ({ addToCommit }) =>
      addToCommit(
        theirs
          .update({ id: "p" })
          .add({ tags: ["a"], marks: [1] })
          .commit(),
      ),
  });
  await using service = await start(adopted({ id: z.string() }, ["id"], { key: { pk: "other#{id}" } }), tag);
  expect((await service.send(tag, {})).status).toBe("succeeded");
  expect(await service.theySee()).toMatchObject([{ tags: ["a"], marks: [1] }]);
});

test.each([
  ["an existing table", { table: existingTable({ name: "theirs", key: { pk: "{sku}" } }) }],
  ["a table of its own", {}],
])("on %s, reading ahead changes no outcome, whatever is in the lines that a handler skips", async (_where, more) => {
  const stock = defineEntity({
    name: "stock",
    schema: z.object({ sku: z.string(), left: z.int() }),
    key: ["sku"],
    ...more,
  });
  const SKUS = ["a", "b", "c", "none", "", " ", "x".repeat(3000), null, 7, {}, "\ud800", undefined];
  const outcomesOf = async (steps) => {
    const take = command("take", {
      input: z.object({ lines: z.array(z.object({ sku: z.unknown() })) }),
      output: z.array(z.int()),
      rejects: { unknown: 404 },
      uses: { stock },
      steps,
      async handle({ input, tx, reject }) {
        const left = [];
        for (const { sku } of input.lines.filter(
          (line) => typeof line.sku === "string" && /^[a-z]{1,9}$/.test(line.sku),
        )) {
          const item = (await tx.stock.get(sku)) ?? reject("unknown");
          tx.stock.put({ sku, left: item.left - 1 });
          left.push(item.left);
        }
        return left;
      },
    });
    await using service = await testService({ definitions: [take], multiTenant: false });
    await service.seed(stock, ...["a", "b", "c"].map((sku) => ({ sku, left: 0 })));
    const { pick, below } = seeded(1);
    const outcomes = [];
    for (let n = 0; n < 40; n++) {
      const { status, result } = await service.send(take, { lines: times(1 + below(5), () => ({ sku: pick(SKUS) })) });
      outcomes.push([status, result]);
    }
    return outcomes;
  };
  // A command with steps does not read ahead.
  const [on, off] = [await outcomesOf({}), await outcomesOf({ unused: z.int() })];
  expect([
    on,
    on.filter(([status]) => status === "error"),
    on.filter(([, left]) => left?.length > 0).length > 5,
  ]).toEqual([off, [], true]);
});
