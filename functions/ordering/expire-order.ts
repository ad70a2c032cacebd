import { defineCommand } from "onceward";
import * as z from "zod";
import closeOrder from "./close-order.ts";
import { OrderId, orders } from "./orders.ts";

export default defineCommand({
  name: "expire-order",
  description: "Cancels an order that is still unpaid.",
  mode: "deferred",
  internal: true,
  input: z.strictObject({ orderId: OrderId }),
  uses: { orders },
  runs: { closeOrder },
  load: ({ orderId }) => ({ order: orders.key(orderId) }),
  async handle({ input: { orderId }, loaded: { order }, run }) {
    if (order?.status === "submitted") await run.closeOrder({ orderId, reason: "overdue" });
  },
});
