import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { parseArgs } from "node:util";
import { createClient } from "onceward/client";
import { orderOf } from "../support/shop.ts";

// Checks a deployment of the reference service from outside. It leaves one item and two orders in the token's tenant.

const { values } = parseArgs({
  options: { url: { type: "string" }, token: { type: "string", default: process.env.ONCEWARD_TOKEN ?? "" } },
});
if (!values.url || !values.token) {
  console.error("Usage: npm run smoke -- --url <the API's URL> --token <a JWT with a tenant and the role staff>");
  process.exit(2);
}

const client = createClient({ url: values.url, token: values.token });
const sku = `smoke-${randomUUID()}`;
const stock = (quantity) => ({ sku, quantity });
const onHand = async () => (await client.query("get-item", { sku })).result.onHand;

async function eventually(read, expected) {
  for (const end = Date.now() + 60_000; Date.now() < end && (await read()) !== expected; ) await setTimeout(500);
  assert.equal(await read(), expected);
}

async function orderEnds(paymentToken, history) {
  const { orderId } = (await client.send("create-order", orderOf({ [sku]: 1 }, paymentToken))).result;
  await eventually(
    async () => (await client.query("get-order", { orderId })).result.history.map(({ status }) => status).join(),
    history,
  );
}

const CHECKS = {
  "a request with no token is refused": () =>
    assert.rejects(
      createClient({ url: values.url }).query("get-item", { sku }),
      ({ problem }) => problem.status === 401,
    ),
  "a sequence creates and stocks an item": async () => {
    await client.send("launch-item", { ...stock(10), name: "Smoke test", priceCents: 1 });
    assert.equal(await onHand(), 10);
  },
  "five requests with one key count once": async () => {
    await Promise.all(Array.from({ length: 5 }, () => client.send("check-in-stock", stock(1), { key: sku })));
    assert.equal(await onHand(), 11);
  },
  "a rejection has its code": async () =>
    assert.equal((await client.send("check-out-stock", stock(99))).code, "insufficient-stock"),
  "a deferred command goes through the relay and its queue": async () =>
    assert.equal((await client.send("restock", stock(1))).result.onHand, 12),
  "a scheduled command can be cancelled": async () => {
    assert.ok(
      await (await client.submit("restock", stock(1), { deliverAt: new Date(Date.now() + 3_600_000) })).cancel(),
    );
  },
  "an order is charged, and a subscriber records it": () => orderEnds("tok_smoke", "submitted,paid"),
  "a declined order returns its stock": async () => {
    await orderEnds("tok_declined", "submitted,cancelled");
    await eventually(onHand, 11);
  },
};

let failed = 0;
for (const [name, check] of Object.entries(CHECKS)) {
  const error = await check().then(
    () => undefined,
    (thrown) => thrown,
  );
  if (error) failed++;
  console.log(error ? `FAIL  ${name}: ${error.message}` : `ok    ${name}`);
}
console.log(`${Object.keys(CHECKS).length - failed} passed, ${failed} failed`);
process.exitCode = failed === 0 ? 0 : 1;
