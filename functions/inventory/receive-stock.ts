import { defineCommand, type Trigger } from "onceward";
import * as z from "zod";
import { Quantity, Sku } from "../fields.ts";
import { items, StockLevel } from "./items.ts";

/** One handler for `check-in-stock` and `restock`, which differ only in how they are reached. */
export function receiveStock<const Name extends string>(
  name: Name,
  mode: "sync" | "deferred",
  triggers: Trigger<{ sku: string; quantity: number }>[] = [],
) {
  return defineCommand({
    name,
    mode,
    triggers,
    description: "Adds to an item's stock.",
    input: z.strictObject({ sku: Sku, quantity: Quantity }),
    output: StockLevel,
    allow: { roles: ["staff"] },
    rejects: { "item-not-found": 404, "item-inactive": 409 },
    uses: { items },
    load: ({ sku }) => ({ item: items.key(sku) }),
    handle({ input, loaded: { item }, tx, reject }) {
      if (!item) return reject("item-not-found");
      if (!item.active) return reject("item-inactive");
      const onHand = item.onHand + input.quantity;
      tx.items.put({ ...item, onHand });
      return { sku: item.sku, onHand };
    },
  });
}
