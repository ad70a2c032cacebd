import { defineCommand } from "onceward";
import * as z from "zod";
import { orderShipped } from "./events.ts";
import { OrderId, OrderState, orders } from "./orders.ts";

export default defineCommand({
  name: "ship-order",
  description: "Marks a paid order as shipped.",
  input: z.strictObject({ orderId: OrderId }),
  output: OrderState,
  allow: { roles: ["staff"] },
  rejects: { "order-not-found": 404, "order-not-paid": 409 },
  uses: { orders },
  publishes: { orderShipped },
  load: ({ orderId }) => ({ order: orders.key(orderId) }),
  handle({ input: { orderId }, loaded: { order }, tx, publish, reject }) {
    if (!order) return reject("order-not-found");
    if (order.status !== "paid") return reject("order-not-paid");
    const shipped = { orderId, status: "shipped" } as const;
    tx.orders.put({ ...order, ...shipped });
    publish.orderShipped(shipped);
    return shipped;
  },
});
