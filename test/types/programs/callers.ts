import { createClient } from "onceward/client";
import { testService } from "onceward/testing";
import { expectTypeOf } from "vitest";
import type deactivateItem from "../../../functions/inventory/deactivate-item.ts";
import { items } from "../../../functions/inventory/items.ts";
import type launchItem from "../../../functions/inventory/launch-item.ts";
import restock from "../../../functions/inventory/restock.ts";
import type getOrder from "../../../functions/ordering/get-order.ts";

const client = createClient<typeof restock | typeof deactivateItem | typeof launchItem | typeof getOrder>({ url: "" });

const restocked = await client.send("restock", { sku: "a", quantity: 1 });
if (restocked.status === "succeeded") expectTypeOf(restocked.result).toEqualTypeOf<{ sku: string; onHand: number }>();
else expectTypeOf(restocked.code).toEqualTypeOf<"item-not-found" | "item-inactive">();

const order = await client.query("get-order", { orderId: "a" });
// A date has become text.
if (order.status === "succeeded") expectTypeOf(order.result.history[0]?.at).toEqualTypeOf<string | undefined>();

const launched = await client.send("launch-item", { sku: "a", name: "A", priceCents: 1, quantity: 1 });
if (launched.status === "succeeded") expectTypeOf(launched.result.steps[1].command).toEqualTypeOf<"check-in-stock">();

// @ts-expect-error No such command.
client.send("restok", { sku: "a", quantity: 1 });
// @ts-expect-error A query is not a command.
client.send("get-order", { orderId: "a" });
// @ts-expect-error Another command's input.
client.send("deactivate-item", { sku: "a", quantity: 1 });

const service = await testService({ definitions: [restock] });
const answer = await service.status(await service.send(restock, { sku: "a", quantity: 1 }));
if (answer.status === "succeeded") expectTypeOf(answer.result.onHand).toEqualTypeOf<number>();
expectTypeOf((await service.get(items.key("a")))?.active).toEqualTypeOf<boolean | undefined>();
// @ts-expect-error An item that lacks fields.
service.seed(items, { sku: "a" });
