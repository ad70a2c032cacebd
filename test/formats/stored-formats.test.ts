import { readFileSync } from "node:fs";
import { GetItemCommand, PutItemCommand } from "@aws-sdk/client-dynamodb";
import { describe, expect, onTestFinished, test } from "vitest";
import { listFailed } from "../../infra/operations/list-failed.ts";
import { trace } from "../../infra/operations/trace.ts";
import { replay } from "../../shared/receipts/interventions.ts";
import { MINUTE } from "../../shared/values/time.ts";
import { isSend, isStreamRead, lostRecords, lostSend, when } from "../support/faults.ts";
import { startService } from "../support/service.ts";
import { openShop, tally } from "../support/shop.ts";
import { useService } from "../support/use-service.ts";

const fixtureOf = (release) =>
  JSON.parse(readFileSync(new URL(`../fixtures/formats/${release}.json`, import.meta.url), "utf8"));
const key = (value) => ({ "idempotency-key": value });

/** Loads what a release stored, and sets the clock to a few minutes after it did. */
async function restore(service, { recordedAt }, { tables }) {
  service.advance(recordedAt + 3 * MINUTE - service.runtime.now());
  for (const [name, items] of Object.entries(tables)) {
    // The service is running, and a run must not be woken before its branches are there.
    for (const Item of items.toSorted((a, b) => !!a.run - !!b.run))
      await service.dynamodb.send(new PutItemCommand({ TableName: service.tables[name], Item }));
  }
}

describe.each([1, 2, 3, 4])("what release %i stored", async (release) => {
  const fixture = fixtureOf(release);
  const [reference, lab] = [await useService("reference"), await useService("lab")];
  test("all carries its format", () => {
    const items = [fixture.reference, fixture.lab].flatMap(({ tables }) => Object.values(tables).flat());
    expect(new Set(items.map(({ _format }) => _format?.N))).toEqual(new Set(["1"]));
    const { notice, envelope } = fixture.reference.messages;
    expect([JSON.parse(notice).format, JSON.parse(envelope).format]).toEqual([1, 1]);
    expect(new Set(fixture.reference.tables.receipts.flatMap(({ status }) => status?.S ?? []))).toEqual(
      new Set(["queued", "succeeded", "rejected", "failed", "cancelled", "published"]),
    );
  });

  test("is read whole, and its unfinished work is finished", async () => {
    reference.redeploy({ EXAMPLE_GATEWAY: "recovered" });
    await restore(reference, fixture, fixture.reference);
    const shop = await openShop(reference, {}, { tenant: "acme #1" });
    const again = (name, quantity, value) => shop.send(name, { sku: "tea", quantity }, key(value));
    expect((await again("check-out-stock", 1, "succeeded")).body).toEqual({ sku: "tea", onHand: 9 });
    expect((await again("check-out-stock", 99, "rejected")).headers.get("idempotent-replayed")).toBe("true");
    expect((await again("restock", 7, "cancelled")).body.status).toBe("cancelled");
    expect((await shop.query("list-orders", { cursor: fixture.reference.cursor })).body.orders).toMatchObject([
      { status: "paid" },
    ]);
    expect((await trace(reference.runtime, "paid")).roots).toMatchObject([
      { name: "create-order", status: "succeeded" },
    ]);

    const failed = await listFailed(reference.runtime, { reveal: true });
    expect(failed.map(({ body }) => body)).toEqual(["not JSON", expect.stringContaining("tok_unavailable")]);
    await replay(reference.runtime, failed[1].id, "olga");
    const { direct, notice, envelope } = fixture.reference.messages;
    for (const [name, body] of [
      ["restock", direct],
      [JSON.parse(notice).receipt.split(".")[0], notice],
      ["keep-history", envelope],
    ]) {
      expect(await reference.deliver(name, [body])).toEqual([]);
    }
    // A sweep leaves work alone while its queue is busy.
    const histories = async () =>
      (await reference.sweep()) &&
      (await reference.scan("order-histories")).map(({ entries }) => entries.map(({ status }) => status).join());
    await expect.poll(async () => tally(await histories())).toEqual({ "submitted,paid": 2, "submitted,cancelled": 1 });
    await expect.poll(() => shop.onHand("tea")).toBe(108);
  });

  test("keeps its order, and new commands line up behind it", async () => {
    const lostStream = when(isStreamRead, lostRecords, Number.POSITIVE_INFINITY);
    lab.setWire((call, forward) => (isSend(call) ? lostSend(call) : lostStream(call, forward)));
    await restore(lab, fixture, fixture.lab);
    await (await lab.as({ tenant: "acme" })).send("bump-in-order", { id: "a", n: 4 });
    lab.setWire(undefined);
    lab.advance(2 * MINUTE);
    await lab.sweep();
    await expect.poll(async () => (await lab.counter("acme", "a"))?.seen).toEqual([1, 2, 3, 4]);
  });
});

test("release 2's unique value, webhook event, schedule and half-done sequence all still count", async () => {
  const fixture = fixtureOf(2);
  const { secret, ...request } = fixture.triggers.webhook;
  const service = await startService("reference", undefined, { ONCEWARD_SECRET_SUPPLIER_WEBHOOK: secret });
  onTestFinished(service.stop);
  await restore(service, fixture, fixture.triggers);
  const shop = await openShop(service, {}, { tenant: "acme #2" });
  const again = await service.request("POST", "/webhooks/supplier", request);
  const restocks = (await service.receipts(shop.tenant)).filter(({ _pk }) => _pk.startsWith("restock."));
  expect([again.status, restocks.length]).toEqual([200, 1]);
  const twin = { sku: "twin", name: "Twin", priceCents: 1, barcode: "12345678" };
  expect((await shop.send("create-item", twin)).body.code).toBe("barcode-taken");
  const launched = await shop.send("launch-item", { sku: "mug", name: "Mug", priceCents: 1, quantity: 5 }, key("half"));
  expect(launched.body.steps.map(({ status }) => status)).toEqual(["succeeded", "succeeded"]);
  await service.invoke("close-day", { tick: true });
  await service.sweep();
  expect((await service.scan("receipts")).filter(({ when }) => when)).toMatchObject([{ watch: "schedule#0" }]);
  expect([await shop.onHand("tea"), await shop.onHand("mug")]).toEqual([4, 5]);
});

test.each([3, 4])("release %i's waiting runs, kept signal, undo and half-done fan-out all go on", async (release) => {
  const fixture = fixtureOf(release);
  const {
    returns: [signalled, cancelled],
    repricing,
  } = fixture.workflows;
  const service = await startService("reference");
  onTestFinished(service.stop);
  await restore(service, fixture, fixture.workflows);
  const shop = await openShop(service, {}, { tenant: "acme #3" });
  await shop.send("receive-return", { orderId: signalled.orderId });
  await shop.call("DELETE", cancelled.location);
  const documents = async () => {
    await service.sweep();
    return Promise.all(
      [signalled.location, cancelled.location, repricing].map(async (path) => (await shop.call("GET", path)).body),
    );
  };
  await expect
    .poll(documents, { interval: 2000 })
    .toMatchObject([
      { status: "succeeded", result: { refundedCents: 900 } },
      { status: "cancelled" },
      { status: "succeeded", result: { changed: 50, skipped: 0 } },
    ]);
  expect([(await shop.order(signalled.orderId)).return, (await shop.order(cancelled.orderId)).return]).toEqual([
    "done",
    undefined,
  ]);
  expect(tally((await service.scan("items")).map(({ priceCents }) => priceCents))).toEqual({ 450: 1, 900: 50 });
});

test.each([3, 4])("the work that release %i's limits held is all done", async (release) => {
  const fixture = fixtureOf(release);
  expect(fixture.limits.tables.receipts.some(({ held }) => held)).toBe(true);
  const service = await startService("lab");
  onTestFinished(service.stop);
  await restore(service, fixture, fixture.limits);
  const statuses = async () => {
    await service.sweep();
    return tally((await service.receipts("acme #4")).flatMap(({ status }) => status ?? []));
  };
  await expect.poll(statuses, { interval: 2000 }).toEqual({ succeeded: 20 });
});

describe("what other code stored", async () => {
  const reference = await useService("reference");
  const item = (shop, more) => ({
    TableName: reference.tables.items,
    Item: {
      _pk: { S: `${shop.tenant}#tea` },
      sku: { S: "tea" },
      name: { S: "Tea" },
      priceCents: { N: "1" },
      onHand: { N: "1" },
      active: { BOOL: true },
      ...more,
    },
  });

  test("keeps the attributes that this code does not know, exactly, even in an item that was imported without ours", async () => {
    const shop = await openShop(reference);
    const unknown = {
      exact: { N: "12345678901234567890.123456789" },
      tags: { SS: ["a"] },
      photo: { B: new Uint8Array([0, 255]) },
      _newIndex_pk: { S: "p" },
    };
    const { TableName, Item } = item(shop, unknown);
    await reference.dynamodb.send(new PutItemCommand({ TableName, Item }));
    expect((await shop.send("check-in-stock", { sku: "tea", quantity: 1 })).body.onHand).toBe(2);
    expect(
      (await reference.dynamodb.send(new GetItemCommand({ TableName, Key: { _pk: Item._pk } }))).Item,
    ).toMatchObject(unknown);
  });

  test("in a format from the future is left alone, and work that needs it is set aside with a clear error", async () => {
    const shop = await openShop(reference);
    await reference.dynamodb.send(new PutItemCommand(item(shop, { _format: { N: "2" } })));
    expect((await shop.send("check-in-stock", { sku: "tea", quantity: 1 })).status).toBe(500);
    await shop.final(await shop.send("restock", { sku: "tea", quantity: 1 }));
    const [work] = (await listFailed(reference.runtime)).filter(({ tenant }) => tenant === shop.tenant);
    expect(work.error).toContain(
      "items: an item's format is 2, but this code reads up to 1; deploy the newer code again",
    );
  });

  test("as a receipt from the future stops neither the relay nor the sweeper", async () => {
    const shop = await openShop(reference, { tea: 0 });
    const Item = {
      _pk: { S: "restock.FFFFFFFFFFFFFFFFFFFFFF" },
      _format: { N: "2" },
      dispatch: { S: "now" },
      watch: { S: "queued#0" },
      watchAt: { N: "0" },
    };
    await reference.dynamodb.send(new PutItemCommand({ TableName: reference.tables.receipts, Item }));
    expect((await shop.final(await shop.send("restock", { sku: "tea", quantity: 1 }))).status).toBe("succeeded");
    expect((await reference.sweep()).SweepErrors).toBe(1);
    // `onError` is given each line at this level.
    const errors = () =>
      reference.logs.filter(({ line }) => line.includes(Item._pk.S)).map(({ line }) => JSON.parse(line));
    for (const part of ["relay", "sweeper"])
      await expect.poll(errors).toContainEqual(
        expect.objectContaining({
          level: "error",
          message: `the ${part} could not send a message`,
          stack: expect.stringMatching(/^FromTheFuture: .*\n\s+at /),
        }),
      );
  });
});
