import { BatchWriteItemCommand, PutItemCommand } from "@aws-sdk/client-dynamodb";
import { defineEntity } from "onceward";
import { testService } from "onceward/testing";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { toItem } from "../../shared/store/attributes.ts";
import { digest } from "../../shared/values/ids.ts";
import { command } from "../support/definitions.ts";
import { times } from "../support/random.ts";
import { driverOf, kitClient, queryAll, rowsOf, tableOf, withTx } from "./tables.ts";

const rules = async (service) => (await service.incomplete()).map(({ rule }) => rule);

describe("an upgrade that rewrites a unique and an indexed field", () => {
  const schema = z.object({ id: z.string(), phone: z.string(), city: z.string() });
  const options = {
    name: "members",
    schema,
    key: ["id"],
    unique: { phone: ["phone"] },
    indexes: { byCity: { partition: ["city"], sort: "id" } },
  };
  const before = defineEntity(options);
  const upgrade = (old) => ({ ...old, phone: old.phone.replace(/^0/, "+49"), city: old.city.toUpperCase() });
  const after = defineEntity({ ...options, version: 2, upgrade });
  const driver = driverOf(after);
  const start = async (...phones) => {
    const service = await testService({ definitions: [driverOf(before)] });
    await service.seed(before, ...phones.map((phone, n) => ({ id: `m${n}`, phone, city: "Bonn" })));
    expect(await rules(service)).toEqual([]);
    await service.deploy({ definitions: [driver] });
    return service;
  };
  const taken = (service, phone) =>
    withTx(service, driver, async (items) => (await items.tryPut({ id: "new", phone, city: "ULM" })).taken);
  const inBonn = (service) =>
    withTx(service, driver, async (items) => (await queryAll(items, "byCity", { city: "BONN" })).map(({ id }) => id));
  const rewrite = (service, id) => withTx(service, driver, async (items) => items.put(await items.get(id)));

  test("takes back complete, and any write puts that item right", async () => {
    await using service = await start("0151", "0152");
    expect(await rules(service)).toEqual(["index byCity", "unique phone"]);
    await rewrite(service, "m0");
    expect([await taken(service, "+49151"), await inBonn(service)]).toEqual(["phone", ["m0"]]);
    expect(await service.backfill(after)).toMatchObject({ items: 2, changed: 1, clashes: 0 });
    expect([await rules(service), await taken(service, "+49152"), await inBonn(service)]).toEqual([
      [],
      "phone",
      ["m0", "m1"],
    ]);
    expect(
      (await rowsOf(after)).filter(({ owner }) => owner),
      "the old values' rows are gone",
    ).toHaveLength(2);
  });

  test("stays incomplete while a backfill finds a clash, and both items can still be written", async () => {
    await using service = await start("0151", "+49151");
    expect(await service.backfill(after)).toMatchObject({ clashes: 1, findings: [{ detail: 'its "phone" is taken' }] });
    expect(await rules(service)).toEqual(["unique phone"]);
    for (const id of ["m0", "m1"]) await rewrite(service, id);
    await withTx(service, driver, (items) => items.delete("m1"));
    await rewrite(service, "m0");
    expect([await taken(service, "+49151"), await rules(service)]).toEqual(["phone", []]);
  });
});

describe("a table that is too large to be looked at unasked", () => {
  const schema = z.object({ id: z.string(), email: z.string().optional() });
  const plain = defineEntity({ name: "crowd", schema, key: ["id"] });
  const ruled = defineEntity({ name: "crowd", schema, key: ["id"], unique: { email: ["email"] } });
  const fill = async () => {
    const client = kitClient();
    const table = await tableOf(client, plain);
    for (let from = 0; from < 1025; from += 25) {
      const puts = times(25, (n) => ({ PutRequest: { Item: toItem({ _pk: `test#${from + n}`, id: `${from + n}` }) } }));
      await client.send(new BatchWriteItemCommand({ RequestItems: { [table]: puts } }));
    }
    return { client, table };
  };

  test("is complete after a backfill, and not after a rollback and a second deployment", async () => {
    await using service = await testService({ definitions: [driverOf(plain)] });
    await fill();
    await service.deploy({ definitions: [driverOf(ruled)] });
    expect(await rules(service)).toEqual(["unique email"]);
    await service.backfill(ruled, { dryRun: true });
    expect(await rules(service)).toEqual(["unique email"]);
    await service.backfill(ruled);
    expect(await rules(service)).toEqual([]);
    for (const entity of [plain, ruled]) await service.deploy({ definitions: [driverOf(entity)] });
    expect(await rules(service)).toEqual(["unique email"]);
  });

  test("is incomplete again when one way of rewriting the field takes another's place", async () => {
    const rewriting = (email) =>
      defineEntity({
        name: "crowd",
        schema: schema.extend({ email: email.optional() }),
        key: ["id"],
        unique: { email: ["email"] },
      });
    await using service = await testService({ definitions: [driverOf(rewriting(z.string().trim()))] });
    await fill();
    await service.backfill(ruled);
    await service.deploy({ definitions: [driverOf(rewriting(z.string().toLowerCase()))] });
    expect(await rules(service)).toEqual(["unique email"]);
  });

  test.each([
    [1, []],
    [2, ["unique email"]],
  ])("what release 2 recorded as complete, at version %i, leaves %j", async (version, left) => {
    const entity = defineEntity({
      name: "crowd",
      schema,
      key: ["id"],
      unique: { email: ["email"] },
      version,
      upgrade: (old) => old,
    });
    await using service = await testService({ definitions: [driverOf(entity)] });
    const { client, table } = await fill();
    const Item = toItem({
      _pk: "onceward-job.filled.crowd",
      _format: 1,
      rules: { [digest("email", '[["email"],false]')]: true },
    });
    await client.send(new PutItemCommand({ TableName: table.replace(/-crowd$/, "_receipts"), Item }));
    expect(await rules(service)).toEqual(left);
  });
});

test.each([
  ["another field", "closesAt", [2035, 2035]],
  ["none", undefined, [undefined, undefined]],
])(
  "changing expiresAt to %s stops, and once accepted a write or a backfill corrects each item and unique value",
  async (_to, expiresAt, years) => {
    const schema = z.object({ id: z.string(), trialEnds: z.date(), closesAt: z.date() });
    const options = { name: "trials", schema, key: ["id"], unique: { id: ["id"] } };
    const [before, after] = [
      defineEntity({ ...options, expiresAt: "trialEnds" }),
      defineEntity({ ...options, ...(expiresAt && { expiresAt }) }),
    ];
    await using service = await testService({ definitions: [driverOf(before)], now: new Date("2026-06-01") });
    const dates = { trialEnds: new Date("2027-06-01"), closesAt: new Date("2035-06-01") };
    await service.seed(before, { id: "a", ...dates }, { id: "b", ...dates });
    const yearsOf = async (id) =>
      (await rowsOf(after))
        .filter((row) => (row.owner ?? row._pk).S === `test#${id}`)
        .map(({ _expires_at_sk: at }) => at && new Date(at.N * 1000).getUTCFullYear());

    const definitions = [driverOf(after)];
    await expect(service.deploy({ definitions })).rejects.toThrow(
      /"expiresAt".*DynamoDB may delete them.*onceward backfill trials/,
    );
    await service.deploy({ definitions, accept: ["entity:trials"] });
    await withTx(service, definitions[0], async (items) => items.put(await items.get("a")));
    expect([await yearsOf("a"), await yearsOf("b"), await rules(service)]).toEqual([years, [2027, 2027], ["expiry"]]);
    await service.backfill(after);
    expect([await yearsOf("b"), await rules(service)]).toEqual([years, []]);
  },
);

test("a backfill stores a default that a unique rule uses, and a change of shared stops", async () => {
  const options = { name: "badges", schema: z.object({ id: z.string() }), key: ["id"] };
  const tagged = defineEntity({
    ...options,
    schema: options.schema.extend({ tag: z.string().default(() => crypto.randomUUID()) }),
    unique: { tag: ["tag"] },
  });
  await using service = await testService({ definitions: [driverOf(defineEntity(options))] });
  await service.seed(defineEntity(options), { id: "a" });
  await expect(service.deploy({ definitions: [driverOf(defineEntity({ ...options, shared: true }))] })).rejects.toThrow(
    '"shared" is part of every key',
  );
  await service.deploy({ definitions: [driverOf(tagged)] });
  await service.backfill(tagged);
  expect([await rules(service), await service.get(tagged.key("a"))]).toEqual([[], await service.get(tagged.key("a"))]);
});

describe("unique values within one handler", () => {
  const seats = defineEntity({
    name: "seats",
    schema: z.object({ id: z.string(), seat: z.int() }),
    key: ["id"],
    unique: { seat: ["seat"] },
  });
  const driver = driverOf(seats);
  const start = async (...others) => {
    const service = await testService({ definitions: [driver, ...others] });
    await service.seed(seats, ...times(3, (seat) => ({ id: `p${seat}`, seat })));
    return service;
  };
  const move = (service, ...moves) =>
    withTx(service, driver, (items) => moves.forEach(([id, seat]) => void items.put({ id, seat })));

  test("can be swapped or rotated, and are then held by their new owners", async () => {
    await using service = await start();
    await move(service, ["p0", 1], ["p1", 0]);
    await move(service, ["p0", 2], ["p2", 0], ["p1", 1]);
    expect(
      Object.fromEntries((await rowsOf(seats)).filter(({ seat }) => seat).map(({ id, seat }) => [id.S, seat.N])),
    ).toEqual({ p0: "2", p1: "1", p2: "0" });
    for (const seat of [0, 1, 2])
      await expect(move(service, ["new", seat])).rejects.toThrow('has the unique "seat" of another');
  });

  test("must be unique at the end, and before an outside call", async () => {
    const calls = [];
    const book = command("book", {
      uses: { seats },
      steps: { call: z.int() },
      async handle({ tx, steps }) {
        tx.seats.put({ id: "p0", seat: 1 });
        await steps.call.run(() => calls.push(1));
      },
    });
    await using service = await start(book);
    await expect(move(service, ["p0", 1], ["p2", 1], ["p1", 0])).rejects.toThrow('unique "seat"');
    expect([(await service.send(book, {})).status, calls, (await service.get(seats.key("p0"))).seat]).toEqual([
      "error",
      [],
      0,
    ]);
  });
});

describe("keys", () => {
  test("beginsWith keeps a space at the end of its text, on a trimmed and lower-cased field", async () => {
    const schema = z.object({ name: z.string().trim().toLowerCase() });
    const people = defineEntity({ name: "people", schema, key: ["name"], indexes: { byName: { sort: "name" } } });
    const driver = driverOf(people);
    await using service = await testService({ definitions: [driver] });
    await service.seed(people, ...["Van Dyke", "Vance", "Van"].map((name) => ({ name })));
    const starting = (beginsWith) =>
      withTx(service, driver, async (items) =>
        (await queryAll(items, "byName", {}, { where: { name: { beginsWith } } })).map(({ name }) => name),
      );
    expect([await starting("Van "), await starting(" VAN"), await starting(" ")]).toEqual([
      ["van dyke"],
      ["van", "van dyke", "vance"],
      ["van", "van dyke", "vance"],
    ]);
  });

  test("an index needs no sort", async () => {
    const schema = z.object({ id: z.int(), email: z.string() });
    const logins = defineEntity({
      name: "logins",
      schema,
      key: ["id"],
      indexes: { byEmail: { partition: ["email"] } },
    });
    const driver = driverOf(logins);
    await using service = await testService({ definitions: [driver] });
    await service.seed(logins, ...times(9, (id) => ({ id, email: id === 8 ? "b" : "a" })));
    const found = await withTx(service, driver, (items) => queryAll(items, "byEmail", { email: "a" }));
    expect(found.map(({ id }) => id).sort()).toEqual(times(8, Number));
  });

  const Link = z.codec(z.string(), z.instanceof(URL), { decode: (text) => new URL(text), encode: String });
  test.each([
    ["an index on a URL codec", Link, { indexes: { byField: { sort: "field" } } }],
    ["a unique rule on bytes", z.instanceof(Uint8Array).optional(), { unique: { field: ["field"] } }],
    ["a unique rule on a list", z.array(z.string()), { unique: { field: ["field"] } }],
    ["a key that is an object", z.object({}), { key: ["field"] }],
  ])("%s is refused when it is defined", (_what, field, more) => {
    expect(() =>
      defineEntity({ name: "odd", schema: z.object({ id: z.string(), field }), key: ["id"], ...more }),
    ).toThrow(/"field" is .* only text, a number/);
  });
});

test("what an upgrade or a new default changed is not put down to the command that stored it", async () => {
  const before = defineEntity({
    name: "plans",
    schema: z.object({ id: z.string(), euros: z.int(), seats: z.int() }),
    key: ["id"],
  });
  const schema = z.object({ id: z.string(), cents: z.int(), seats: z.int() });
  const options = {
    name: "plans",
    key: ["id"],
    auditValues: true,
    version: 2,
    upgrade: ({ euros, ...rest }) => ({ ...rest, cents: euros * 100 }),
  };
  await using service = await testService({ definitions: [driverOf(before)] });
  await service.seed(before, { id: "p", euros: 5, seats: 1 });
  for (const each of [schema, schema.extend({ colour: z.string().default("red") })]) {
    const driver = driverOf(defineEntity({ ...options, schema: each }));
    await service.deploy({ definitions: [driver] });
    await withTx(service, driver, async (items) => {
      const plan = await items.get("p");
      items.put({ ...plan, seats: plan.seats + 1 });
    });
  }
  expect(
    service
      .audit()
      .flatMap(({ changes }) => changes.map(({ fields, after, upgradedFrom }) => [fields, after, upgradedFrom])),
  ).toEqual([
    [["seats"], '{"seats":2}', 1],
    [["seats"], '{"seats":3}', undefined],
  ]);
});

test("an output whose class has only private fields is refused by its field's name", async () => {
  class Money {
    #cents = 5;
    get cents() {
      return this.#cents;
    }
  }
  const total = command("total", {
    output: z.object({ sum: z.instanceof(Money) }),
    handle: () => ({ sum: new Money() }),
  });
  await using service = await testService({ definitions: [total] });
  expect((await service.send(total, {})).status).toBe("error");
  expect(service.audit()[0].reason).toMatch(/#\/sum is an instance of Money.*toJSON/);
});
