import { defineCommand } from "onceward";
import * as z from "zod";
import { PriceCents, Quantity, Sku } from "../fields.ts";
import { items } from "./items.ts";

export default defineCommand({
  name: "reserve-stock",
  description: "Takes stock for an order, and tells its price.",
  internal: true,
  input: z.strictObject({ sku: Sku, quantity: Quantity }),
  output: z.object({ priceCents: PriceCents }),
  rejects: { "item-not-found": 404, "item-inactive": 409, "insufficient-stock": 409 },
  uses: { items },
  load: ({ sku }) => ({ item: items.key(sku) }),
  handle({ input, loaded: { item }, tx, reject }) {
    if (!item) return reject("item-not-found");
    if (!item.active) return reject("item-inactive");
    if (item.onHand < input.quantity) return reject("insufficient-stock");
    tx.items.put({ ...item, onHand: item.onHand - input.quantity });
    return { priceCents: item.priceCents };
  },
});
