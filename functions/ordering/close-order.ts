import { defineCommand } from "onceward";
import * as z from "zod";
import { orderCancelled } from "./events.ts";
import { OrderId, orders } from "./orders.ts";

export default defineCommand({
  name: "close-order",
  description: "Ends an order as cancelled, and refunds it if it was paid.",
  internal: true,
  input: z.strictObject({ orderId: OrderId, reason: orderCancelled.data.shape.reason }),
  uses: { orders },
  sends: { refundOrder: () => import("./refund-order.ts") },
  publishes: { orderCancelled },
  load: ({ orderId }) => ({ order: orders.key(orderId) }),
  handle({ input: { orderId, reason }, loaded: { order }, tx, send, publish }) {
    if (order?.status !== "submitted" && order?.status !== "paid") throw new Error(`order ${orderId} is not open`);
    tx.orders.put({ ...order, status: "cancelled" });
    publish.orderCancelled({ orderId, status: "cancelled", reason, lines: order.lines });
    if (order.chargeId) send.refundOrder({ orderId, chargeId: order.chargeId });
  },
});
