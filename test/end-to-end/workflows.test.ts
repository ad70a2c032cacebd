import { createClient } from "onceward/client";
import { expect, test } from "vitest";
import { erase } from "../../infra/operations/erasure.ts";
import { exportTenant } from "../../infra/operations/export-tenant.ts";
import { by, isStreamRead, isTransaction, lostRecords, recording, when } from "../support/faults.ts";
import { times } from "../support/random.ts";
import { until } from "../support/service.ts";
import { openShop, orderOf, shippedOrder } from "../support/shop.ts";
import { useService } from "../support/use-service.ts";

// The reference service's workflows, on the real bundles, with IAM enforced.

const service = await useService("reference");

async function returning(input = {}) {
  const shop = await openShop(service, { tea: 5 });
  const orderId = await shippedOrder(shop, until);
  const run = await shop.send("return-order", { orderId, ...input });
  const status = async () => (await shop.call("GET", run.headers.get("location"))).body;
  await until(async () => (await status()).status !== "queued");
  return { shop, orderId, run, status };
}
/** All but the row of a key, which names the run that last had it until it expires. */
const rowsBeside = async ({ tenant }) =>
  (await service.receipts(tenant)).filter(({ status, last, expiresAt }) => !status && !(last && expiresAt));

test("a return waits for its parcel and a verdict that came first, then restocks and refunds once", async () => {
  const { shop, orderId, run, status } = await returning();
  expect([run.status, await status()]).toEqual([
    202,
    { id: run.body.id, command: "return-order", status: "waiting", stage: "start" },
  ]);
  expect(await shop.order(orderId)).toMatchObject({ status: "shipped", return: "open" });
  expect((await shop.send("return-order", { orderId }, { prefer: "wait=9" })).body.code).toBe("order-returned");

  await shop.send("inspect-return", { orderId, accepted: true });
  await Promise.all(times(2, () => shop.send("receive-return", { orderId })));
  expect(await shop.final(run)).toEqual({
    ...{ id: run.body.id, command: "return-order", status: "succeeded" },
    result: { orderId, refundedCents: 900 },
  });
  expect([await shop.onHand("tea"), await shop.order(orderId)]).toMatchObject([
    5,
    { status: "shipped", return: "done" },
  ]);
  const refunds = async () => (await service.audit(shop.tenant)).filter(({ name }) => name === "refund-order");
  await expect.poll(refunds).toMatchObject([{ outcome: "succeeded" }]);
  expect((await shop.send("receive-return", { orderId })).status).toBe(204);
  expect(await rowsBeside(shop)).toEqual([]);
});

test("only its buyer can return an order, and only once it has shipped", async () => {
  const shop = await openShop(service, { tea: 5 });
  const { orderId } = (await shop.send("create-order", orderOf({ tea: 1 }))).body;
  const tried = async (who) => (await who.send("return-order", { orderId }, { prefer: "wait=9" })).body;
  expect(await tried(shop)).toMatchObject({ status: 409, code: "order-not-shipped" });
  expect(await tried(await shop.other({ sub: "kim" }))).toMatchObject({ status: 404, code: "order-not-found" });
});

test("a lapse, a refusal and a cancel each take the mark off, and the order can then be returned again", async () => {
  const { shop, orderId, run } = await returning({ withinSeconds: 1 });
  const mark = async () => (await shop.order(orderId)).return;
  expect([(await shop.final(run)).problem.code, await mark()]).toEqual(["return-lapsed", undefined]);

  const refused = await shop.send("return-order", { orderId });
  await shop.send("receive-return", { orderId });
  await shop.send("inspect-return", { orderId, accepted: false });
  expect([(await shop.final(refused)).problem.code, await mark()]).toEqual(["return-refused", undefined]);

  const client = createClient({ url: service.url, token: shop.token });
  const { id } = await client.submit("return-order", { orderId });
  const found = client.find("return-order", id);
  await expect.poll(() => found.status()).toMatchObject({ status: "waiting", stage: "start" });
  expect(await found.cancel()).toBe(true);
  await expect(found.outcome()).rejects.toMatchObject({ problem: { code: "cancelled" } });
  expect([await mark(), await shop.onHand("tea"), await rowsBeside(shop)]).toEqual([undefined, 3, []]);
});

test("with the stream cut off, a cancel is answered 202, and the sweeper sees the run through its undo", async () => {
  const { shop, orderId, run, status } = await returning();
  service.setWire(when(isStreamRead, lostRecords, Number.POSITIVE_INFINITY));
  const answer = await shop.call("DELETE", run.headers.get("location"));
  expect([answer.status, answer.body.ending]).toEqual([202, "cancelled"]);
  await until(async () => {
    service.advance(61_000);
    await service.sweep();
    return (await status()).status === "cancelled";
  });
  expect((await shop.order(orderId)).return).toBeUndefined();
});

test("stages that follow at once share an invocation, and send no message between them", async () => {
  const { shop, orderId, run } = await returning();
  await shop.send("inspect-return", { orderId, accepted: true });
  await until(async () => (await service.receipts(shop.tenant)).some(({ signal, listed }) => signal && listed));
  const wire = recording(by("return-order"));
  service.setWire(wire);
  await shop.send("receive-return", { orderId });
  await shop.final(run);
  const sent = wire.calls.filter(({ operation }) => operation === "SendMessageBatch");
  // Each signal is taken in one commit, and leads to a stage in another.
  expect(wire.calls.filter(isTransaction)).toHaveLength(4);
  expect(sent.filter(({ body }) => body.includes("return-order"))).toEqual([]);
});

test("reprice-items changes each active item's price once, to the nearest cent", async () => {
  const skus = times(45, (n) => `a-${n}`);
  const shop = await openShop(service, Object.fromEntries([...skus, "a-off", "b"].map((sku) => [sku, 0])));
  await shop.send("deactivate-item", { sku: "a-off", reason: "old" });
  const reprice = async (input) => (await shop.final(await shop.send("reprice-items", input))).result;
  expect(await reprice({ prefix: "a-", percent: -33 })).toEqual({ changed: 45, skipped: 1 });
  expect(await reprice({ prefix: "none", percent: 1 })).toEqual({ changed: 0, skipped: 0 });
  const prices = await Promise.all(
    [...skus, "a-off", "b"].map(async (sku) => (await shop.query("get-item", { sku })).body.priceCents),
  );
  expect(prices).toEqual([...skus.map(() => 302), 450, 450]);
  expect(await rowsBeside(shop)).toEqual([]);
});

test("an export has a run with its undos; a caller's erasure waits for the run, and a tenant's takes all of it", async () => {
  const { shop, orderId, run } = await returning();
  await shop.send("inspect-return", { orderId, accepted: true });
  const { runtime, dynamodb: client } = service;
  const { entities } = service.topology.build.manifest;
  const lines = [];
  await exportTenant(runtime, entities, shop.tenant, async (more) =>
    lines.push(...more.map((line) => JSON.parse(line))),
  );
  lines.sort((a, b) => a.kind.localeCompare(b.kind));
  expect(lines.filter(({ record }) => record.id?.startsWith(run.body.id) && !record.outcome)).toMatchObject([
    { kind: "receipt", record: { run: { stage: "start" } } },
    { kind: "run-row", record: { command: "drop-return", input: JSON.stringify({ orderId }) } },
  ]);
  const erased = (subject) => erase({ runtime, client, entities }, subject, "tester", () => {});
  expect((await erased({ caller: "ada", tenant: shop.tenant })).unended).toContain(run.body.id);
  expect((await erased({ tenant: shop.tenant })).isComplete).toBe(true);
  expect(await service.receipts(shop.tenant)).toEqual([]);
});
