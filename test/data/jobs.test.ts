import { DeleteItemCommand, PutItemCommand } from "@aws-sdk/client-dynamodb";
import { expect, test } from "vitest";
import * as z from "zod";
import { toItem } from "../../shared/store/attributes.ts";
import { by, isTransaction, killAfter, killBefore, lostResponse, rewriting, when } from "../support/faults.ts";
import { times } from "../support/random.ts";
import { loadRelease } from "../support/releases.ts";
import { onceward } from "../support/run.ts";
import { until } from "../support/service.ts";
import { openShop, orderOf, tally } from "../support/shop.ts";
import { useService } from "../support/use-service.ts";

const [service, lab] = [await useService("reference"), await useService("lab")];
const cli = (...words) => onceward([...words, "--url", service.url]);
const json = async (...words) => JSON.parse((await cli(...words, "--json")).stdout);
const isPage = by("onceward-job", isTransaction);
const skuOf = (n) => `sku-${String(n).padStart(4, "0")}`;

/** Creates items with the runtime of release 1, whose entity had no index and no unique rule. */
async function storeWithReleaseOne(tenant, items) {
  const old = await loadRelease(1);
  const entity = old.defineEntity({ name: "items", schema: z.looseObject({ sku: z.string() }), key: ["sku"] });
  const store = old.defineCommand({
    name: "store",
    allow: "signed-in",
    input: z.any(),
    uses: { entity },
    handle: ({ input, tx }) => input.forEach(tx.entity.put),
  });
  const runtime = old.createRuntime({
    settings: service.topology.descriptor.settings,
    database: new old.Database(service.dynamodb),
    now: Date.now,
    write() {},
  });
  const requestContext = {
    http: { method: "POST" },
    authorizer: { jwt: { claims: { sub: "old", "custom:tenant": tenant } } },
  };
  for (let from = 0; from < items.length; from += 90) {
    const body = JSON.stringify(
      items.slice(from, from + 90).map((item) => ({ name: "Old", priceCents: 1, onHand: 0, active: true, ...item })),
    );
    const answer = await old.httpEndpoint(runtime, store)(
      { routeKey: "", rawPath: "", requestContext, body },
      { getRemainingTimeInMillis: () => 20_000 },
    );
    expect(answer.statusCode).toBe(204);
  }
}

async function found(shop, input = {}) {
  const skus = [];
  for (let page; !page || page.cursor; ) {
    page = (await shop.query("find-items", { ...input, limit: 100, ...(page && { cursor: page.cursor }) })).body;
    skus.push(...page.items.map(({ sku }) => sku));
  }
  return skus;
}

const warnings = () =>
  service.logs.filter(({ name, line }) => name === "find-items" && line.includes("may lack older items"));

test("release 1's items are warned of, and all appear after a backfill that is killed halfway, under live writes", async () => {
  const shop = await openShop(service);
  await until(async () => (await json("jobs")).unfilled.length === 0);
  const skus = times(600, skuOf);
  await storeWithReleaseOne(
    shop.tenant,
    skus.map((sku) => ({ sku })),
  );
  // As after the deployment that adds the index.
  await service.dynamodb.send(
    new DeleteItemCommand({
      TableName: service.tables.receipts,
      Key: toItem({ _pk: "onceward-job.filled.items.signature" }),
    }),
  );
  service.redeploy({});
  await service.invoke("onceward-job", { tables: { items: service.tables.items } });
  expect([await found(shop), warnings().length]).toEqual([[], 1]);
  expect((await cli("jobs")).stdout).toContain(
    "Warning: items: index bySku may lack older items. Run: onceward backfill items",
  );
  expect(await json("backfill", "items", "--dry-run")).toMatchObject({ status: "done", items: 600, changed: 600 });
  expect(await found(shop)).toEqual([]);

  const faults = [undefined, undefined, killBefore, lostResponse, undefined, killAfter];
  const wire = when(isPage, (call, forward) => faults.shift()?.(call, forward) ?? forward(), faults.length);
  service.setWire(wire);
  const { id } = await json("backfill", "items", "--no-wait", "--segments", "2");
  for (const sku of skus.slice(0, 40))
    expect((await shop.send("check-in-stock", { sku, quantity: 1 })).status).toBe(200);
  await until(() => faults.length === 0);
  // The message that the killed function held stays hidden for two minutes. The sweeper is quicker on a clock that is moved on.
  const job = await until(async () => {
    service.advance(60_000);
    await service.sweep();
    const now = await json("jobs", id);
    return now.status !== "running" && now;
  });
  expect(job).toMatchObject({ status: "done", items: 600, clashes: 0, errors: 0 });
  expect(job.changed).toBeGreaterThanOrEqual(560);
  const rows = (await service.scan("receipts")).filter(({ _pk }) => _pk.includes(`.job.${id}`));
  expect([rows.length > 1, rows.filter(({ expiresAt }) => expiresAt)]).toEqual([true, []]);
  service.redeploy({});
  expect([await found(shop), warnings().length, (await json("jobs")).unfilled]).toEqual([skus, 1, []]);
  expect(tally((await service.scan("items")).map(({ onHand }) => onHand))).toEqual({ 0: 560, 1: 40 });
  expect(await json("backfill", "items")).toMatchObject({ items: 600, changed: 0 });
});

test("filling a unique rule reports each clash and each item that cannot be stored, in a dry run too", async () => {
  const shop = await openShop(service);
  const barcodes = ["11111111", "11111111", "22222222", "33333333"];
  await storeWithReleaseOne(shop.tenant, [
    ...barcodes.map((barcode, n) => ({ sku: skuOf(n), barcode })),
    { sku: "broken", onHand: -1 },
  ]);
  await shop.send("create-item", { sku: "new", name: "New", priceCents: 1, barcode: "22222222" });
  for (const flags of [["--dry-run"], []]) {
    const { code, stdout } = await cli("backfill", "items", "--tenant", shop.tenant, ...flags);
    expect([code, stdout]).toEqual([1, expect.stringMatching(/6 items, 4 (would be )?changed, 2 clashes, 1 error\b/)]);
    expect(stdout).toContain(`${shop.tenant}#sku-0002: its "barcode" is taken by ${shop.tenant}#new`);
    expect(stdout).toMatch(/#broken: .*onHand/);
  }
  await cli("backfill", "items");
  expect(
    (await json("jobs")).unfilled.map(({ rule }) => rule),
    "what it found takes back complete",
  ).toEqual(["index bySku", "unique barcode"]);
  expect(await found(shop, { prefix: "sku" })).toEqual(times(4, skuOf));
  expect(
    (await shop.send("create-item", { sku: "later", name: "L", priceCents: 1, barcode: "33333333" })).body.code,
  ).toBe("barcode-taken");
});

test("a command is sent once for each of a tenant's items, through a lost answer, and no faster than the rate", async () => {
  const [shop, other] = [await openShop(service), await openShop(service, { tea: 0 })];
  await storeWithReleaseOne(
    shop.tenant,
    times(120, (n) => ({ sku: skuOf(n) })),
  );
  service.setWire(when(isPage, lostResponse, 2));
  const job = await json(
    "for-each",
    "items",
    "restock",
    "--input",
    '{"quantity":3}',
    "--tenant",
    shop.tenant,
    "--rate",
    "400",
    "--segments",
    "2",
  );
  expect(job).toMatchObject({ status: "done", items: 120, changed: 120 });
  const stock = async () =>
    tally((await service.scan("items")).filter(({ _tenant }) => _tenant === shop.tenant).map(({ onHand }) => onHand));
  await expect.poll(stock).toEqual({ 3: 120 });
  const receipts = await service.receipts(shop.tenant);
  expect([receipts.filter(({ _pk }) => _pk.startsWith("restock.")).length, await other.onHand("tea")]).toEqual([
    120, 0,
  ]);
  // Over 700 rows were read, and each segment is owed a second for every 200 of its own.
  const segments = (await service.scan("receipts")).filter(({ _pk }) => _pk.includes(`.job.${job.id}.`));
  expect(segments.reduce((sum, { dueAt }) => sum + dueAt - job.startedAt, 0)).toBeGreaterThan(3500);
});

test("a job can be cancelled, and what cannot be a job is refused", async () => {
  const { id } = await json("backfill", "items", "--rate", "1", "--no-wait");
  expect(await json("jobs", id, "--cancel")).toMatchObject({ status: "cancelled", segments: 1 });
  expect((await json("jobs")).jobs[0].id).toBe(id);
  const errors = await Promise.all(
    [
      ["backfill", "itmes"],
      ["for-each", "items", "check-in-stock"],
    ].map(async (words) => (await cli(...words)).stderr),
  );
  expect(errors).toEqual([expect.stringContaining('did you mean "items"'), expect.stringContaining("has no queue")]);
});

test("twelve callers race for one barcode, and one wins", async () => {
  const shop = await openShop(service);
  const create = (caller, sku) =>
    caller.send("create-item", { sku, name: sku, priceCents: 1, barcode: "4006381333931" });
  const answers = await Promise.all(times(12, (n) => create(shop, skuOf(n))));
  expect(tally(answers.map(({ status, body }) => body.code ?? status))).toEqual({ 200: 1, "barcode-taken": 11 });
  expect([(await found(shop)).length, (await create(await service.as(), "tea")).status]).toEqual([1, 200]);
});

test("find-items and a dated list-orders read no more than they return", async () => {
  const shop = await openShop(service, { Tea: 0, te: 0, tea: 9, "tea.green": 0, teb: 0 });
  const placed = [];
  for (let n = 0; n < 5; n++) placed.push((await shop.send("create-order", orderOf({ tea: 1 }))).body.orderId);
  const orders = await service.scan("orders");
  const at = (n) => orders.find(({ orderId }) => orderId === placed[n]).placedAt;
  const inParis = new Date(Date.parse(at(1)) + 3_600_000).toISOString().replace("Z", "+01:00");
  const read = [];
  service.setWire(
    when(
      ({ operation, principal }) => operation === "Query" && !principal.name.startsWith("_"),
      rewriting((page) => read.push(page.ScannedCount) && page),
      9,
    ),
  );
  expect((await shop.query("find-items", { prefix: "tea" })).body).toEqual({
    items: ["tea", "tea.green"].map((sku) => ({ sku, name: sku })),
  });
  expect(
    (await shop.query("list-orders", { from: inParis, to: at(3) })).body.orders.map(({ orderId }) => orderId),
  ).toEqual([placed[2], placed[1]]);
  expect((await shop.query("list-orders", { from: at(3), to: at(1) })).body).toEqual({ orders: [] });
  expect(read).toEqual([2, 2]);
});

test("a backfill stores each older item at today's version, once", async () => {
  const stored = { old: { kilowattHours: 3 }, upgraded: { wattHours: 7, _version: 2 } };
  for (const [id, fields] of Object.entries(stored)) {
    const Item = toItem({ _pk: `acme#${id}`, _tenant: "acme", _format: 1, _rev: id, id, ...fields });
    await lab.dynamodb.send(new PutItemCommand({ TableName: lab.tables.meters, Item }));
  }
  const backfill = async () => JSON.parse((await onceward(["backfill", "meters", "--json", "--url", lab.url])).stdout);
  expect([await backfill(), await backfill()]).toMatchObject([{ items: 2, changed: 1 }, { changed: 0 }]);
  const items = (await lab.scan("meters")).map(({ id, wattHours, kilowattHours, _version }) => [
    id,
    wattHours,
    kilowattHours,
    _version,
  ]);
  expect(items.sort()).toEqual([
    ["old", 3000, undefined, 2],
    ["upgraded", 7, undefined, 2],
  ]);
});

test("a backfill compares older items' unique values as today's schema would leave them", async () => {
  for (const [id, serial] of Object.entries({ a: "Xy-1", b: "XY-1", c: "XY-2" })) {
    const Item = toItem({
      _pk: `mixed#${id}`,
      _tenant: "mixed",
      _format: 1,
      _version: 2,
      _rev: id,
      id,
      wattHours: 0,
      serial,
    });
    await lab.dynamodb.send(new PutItemCommand({ TableName: lab.tables.meters, Item }));
  }
  for (const flags of [["--dry-run"], [], []]) {
    const { stdout } = await onceward([
      "backfill",
      "meters",
      "--tenant",
      "mixed",
      "--json",
      "--url",
      lab.url,
      ...flags,
    ]);
    expect(JSON.parse(stdout)).toMatchObject({ items: 3, clashes: 1, errors: 0 });
  }
});

test("backfill --remove says what it would remove, and refuses a field of the schema", async () => {
  const { tenant } = await openShop(service);
  await storeWithReleaseOne(tenant, [{ sku: "red", colour: "red" }, { sku: "plain" }]);
  const words = ["backfill", "items", "--tenant", tenant, "--segments", "1", "--remove", "colour", "--remove"];
  expect(await cli(...words, "name")).toMatchObject({ code: 1, stderr: expect.stringContaining('still has "name"') });
  expect(await cli(...words, "size", "--dry-run")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/without colour, size \(dry run\).* 1 with a field to remove/),
  });
  expect((await cli(...words.slice(0, -2), "color")).stdout).toContain("No item had such a field.");
});
