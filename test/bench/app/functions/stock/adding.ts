import { defineCommand } from "onceward";
import * as z from "zod";
import { Quantity, Sku } from "../../../../../functions/fields.ts";
import { items, StockLevel } from "../../../../../functions/inventory/items.ts";

export const Stock = z.strictObject({ sku: Sku, quantity: Quantity });

export const onItem = { uses: { items }, load: ({ sku }) => ({ item: items.key(sku) }) };

export function add({ loaded: { item }, tx }, quantity) {
  if (!item?.active) throw new Error("there is no such item");
  tx.items.put({ ...item, onHand: item.onHand + quantity });
  return { sku: item.sku, onHand: item.onHand + quantity };
}

export const adding = (options, then = (_context) => {}) =>
  defineCommand({
    input: Stock,
    output: StockLevel,
    allow: { roles: ["staff"] },
    ...onItem,
    handle(context) {
      then(context);
      return add(context, context.input.quantity);
    },
    ...options,
  });
