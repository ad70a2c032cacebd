import { randomUUID } from "node:crypto";
import { defineCommand, sensitive } from "onceward";
import * as z from "zod";
import { Text } from "../fields.ts";
import reserveStock from "../inventory/reserve-stock.ts";
import { orderSubmitted } from "./events.ts";
import { Address, Line, OrderSummary, orders } from "./orders.ts";

const PAY_WITHIN_SECONDS = 15 * 60;

export default defineCommand({
  name: "create-order",
  description: "Reserves an order's stock and has it charged.",
  tags: ["timed"],
  input: z.strictObject({ address: Address, paymentToken: sensitive(Text), lines: z.array(Line).min(1).max(20) }),
  output: OrderSummary,
  allow: "signed-in",
  rejects: { "item-not-found": 404, "item-inactive": 409, "insufficient-stock": 409 },
  uses: { orders },
  runs: { reserveStock },
  sends: { chargeOrder: () => import("./charge-order.ts"), expireOrder: () => import("./expire-order.ts") },
  publishes: { orderSubmitted },
  async handle({ input: { address, paymentToken, lines }, caller, now, tx, run, send, publish, reject }) {
    let totalCents = 0;
    for (const line of lines) {
      const reserved = await run.reserveStock(line);
      if (reserved.status === "rejected") return reject(reserved.code, `The line for ${line.sku} cannot be filled.`);
      totalCents += reserved.result.priceCents * line.quantity;
    }
    const summary = { orderId: randomUUID(), status: "submitted", totalCents } as const;
    tx.orders.put({ ...summary, buyerId: caller.id, address, lines, placedAt: now });
    send.chargeOrder({ orderId: summary.orderId, paymentToken });
    send.expireOrder({ orderId: summary.orderId }, { delaySeconds: PAY_WITHIN_SECONDS });
    publish.orderSubmitted(summary);
    return summary;
  },
});
