import { defineQuery } from "onceward";
import * as z from "zod";
import { OrderSummary, orders } from "./orders.ts";

export default defineQuery({
  name: "list-orders",
  description: "Lists the caller's own orders, newest first.",
  input: z.strictObject({ limit: z.int().min(1).max(100).default(20), cursor: z.string().optional() }),
  output: z.object({ orders: z.array(OrderSummary), cursor: z.string().optional() }),
  allow: "signed-in",
  uses: { orders },
  async handle({ input, caller, tx }) {
    const { items, cursor } = await tx.orders.query(
      "byBuyer",
      { buyerId: caller.id },
      { ...input, order: "descending" },
    );
    return { orders: items, cursor };
  },
});
