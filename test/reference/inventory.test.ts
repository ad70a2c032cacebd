import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import checkInStock from "../../functions/inventory/check-in-stock.ts";
import checkOutStock from "../../functions/inventory/check-out-stock.ts";
import deactivateItem from "../../functions/inventory/deactivate-item.ts";
import getItem from "../../functions/inventory/get-item.ts";
import { items } from "../../functions/inventory/items.ts";
import launchItem from "../../functions/inventory/launch-item.ts";
import restock from "../../functions/inventory/restock.ts";

const TEA = { sku: "tea", name: "Tea", priceCents: 450, onHand: 5, active: true };

async function inventory() {
  const service = await testService({
    definitions: [checkInStock, checkOutStock, deactivateItem, getItem, launchItem, restock],
    caller: { roles: ["staff"] },
  });
  await service.seed(items, TEA);
  return service;
}

test("a check-out that loses a race for the last units is rejected", async () => {
  await using service = await inventory();
  service.forceConflict(items.key("tea"), (item) => ({ ...item, onHand: 1 }));
  expect(await service.send(checkOutStock, { sku: "tea", quantity: 2 })).toMatchObject({ code: "insufficient-stock" });
  expect(service.audit()).toMatchObject([{ outcome: "rejected", attempts: 2 }]);
});

test("a restock that is delivered five times counts once", async () => {
  await using service = await inventory();
  const sent = await service.send(restock, { sku: "tea", quantity: 2 });
  expect(sent.status).toBe("queued");
  await service.drain({ copies: 5 });
  expect(await service.status(sent)).toMatchObject({ status: "succeeded", result: { onHand: 7 } });
  expect((await service.query(getItem, { sku: "tea" })).result).toEqual({ ...TEA, onHand: 7 });
});

test("only an admin deactivates an item, which can then be emptied but not filled", async () => {
  await using service = await inventory();
  const deactivate = (roles) => service.as({ roles }).send(deactivateItem, { sku: "tea", reason: "recalled" });
  expect([await deactivate(["staff"]), await deactivate(["admin"]), await deactivate(["admin"])]).toMatchObject([
    { status: "denied" },
    { status: "succeeded" },
    { code: "item-inactive" },
  ]);
  expect((await service.send(checkInStock, { sku: "tea", quantity: 1 })).code).toBe("item-inactive");
  expect((await service.send(checkOutStock, { sku: "tea", quantity: 5 })).result.onHand).toBe(0);
});

test("launching an item that exists stops before it adds stock", async () => {
  await using service = await inventory();
  const { result } = await service.send(launchItem, { sku: "tea", name: "Tea", priceCents: 1, quantity: 9 });
  expect(result.steps).toMatchObject([{ status: "rejected", code: "item-exists" }, { status: "skipped" }]);
  expect(await service.get(items.key("tea"))).toEqual(TEA);
});
