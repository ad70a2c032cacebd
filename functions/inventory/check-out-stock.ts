import { defineCommand } from "onceward";
import * as z from "zod";
import { Quantity, Sku } from "../fields.ts";
import { items, StockLevel } from "./items.ts";

export default defineCommand({
  name: "check-out-stock",
  description: "Takes from an item's stock.",
  input: z.strictObject({ sku: Sku, quantity: Quantity }),
  output: StockLevel,
  allow: { roles: ["staff"] },
  rejects: { "item-not-found": 404, "insufficient-stock": 409 },
  uses: { items },
  load: ({ sku }) => ({ item: items.key(sku) }),
  handle({ input, loaded: { item }, tx, reject }) {
    if (!item) return reject("item-not-found");
    if (item.onHand < input.quantity) return reject("insufficient-stock");
    const onHand = item.onHand - input.quantity;
    tx.items.put({ ...item, onHand });
    return { sku: item.sku, onHand };
  },
});
