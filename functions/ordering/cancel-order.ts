import { defineCommand } from "onceward";
import * as z from "zod";
import closeOrder from "./close-order.ts";
import { isVisibleTo, OrderId, OrderState, orders } from "./orders.ts";

export default defineCommand({
  name: "cancel-order",
  description: "Cancels an order that has not shipped.",
  input: z.strictObject({ orderId: OrderId }),
  output: OrderState,
  allow: "signed-in",
  rejects: { "order-not-found": 404, "order-shipped": 409, "order-cancelled": 409 },
  uses: { orders },
  runs: { closeOrder },
  load: ({ orderId }) => ({ order: orders.key(orderId) }),
  async handle({ input: { orderId }, loaded: { order }, caller, run, reject }) {
    if (!order || !isVisibleTo(caller, order)) return reject("order-not-found");
    if (order.status === "shipped") return reject("order-shipped");
    if (order.status === "cancelled") return reject("order-cancelled");
    await run.closeOrder({ orderId, reason: "requested" });
    return { orderId, status: "cancelled" as const };
  },
});
