import { defineCommand, sensitive } from "onceward";
import * as z from "zod";
import { Text } from "../fields.ts";
import { paymentGateway } from "../services.ts";
import closeOrder from "./close-order.ts";
import { orderPaid } from "./events.ts";
import { OrderId, orders } from "./orders.ts";

export default defineCommand({
  name: "charge-order",
  description: "Takes the money for an order.",
  mode: "deferred",
  internal: true,
  input: z.strictObject({ orderId: OrderId, paymentToken: sensitive(Text) }),
  rejects: { "order-not-found": 404 },
  uses: { orders },
  services: { paymentGateway },
  steps: { charge: z.object({ chargeId: z.string().nullable() }) },
  runs: { closeOrder },
  sends: { refundOrder: () => import("./refund-order.ts") },
  publishes: { orderPaid },
  delivery: { attempts: 4, backoffSeconds: 1 },
  load: ({ orderId }) => ({ order: orders.key(orderId) }),
  async handle({
    input: { orderId, paymentToken },
    loaded: { order },
    services,
    steps,
    tx,
    run,
    send,
    publish,
    reject,
  }) {
    if (!order) return reject("order-not-found");
    // A charge that has begun may have taken money, so it is seen through even if the order is gone.
    if (order.status !== "submitted" && !steps.charge.started) return;
    const { chargeId } = await steps.charge.run((idempotencyKey) =>
      services.paymentGateway.charge({ paymentToken, amountCents: order.totalCents, idempotencyKey }),
    );
    if (order.status !== "submitted") {
      if (chargeId) send.refundOrder({ orderId, chargeId });
    } else if (chargeId) {
      tx.orders.put({ ...order, status: "paid", chargeId });
      publish.orderPaid({ orderId, status: "paid" });
    } else {
      await run.closeOrder({ orderId, reason: "declined" });
    }
  },
});
