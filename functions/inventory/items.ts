import { defineEntity } from "onceward";
import * as z from "zod";
import { Barcode, PriceCents, Sku, Text } from "../fields.ts";

export const Item = z.object({
  sku: Sku,
  name: Text,
  priceCents: PriceCents,
  onHand: z.int().min(0),
  active: z.boolean(),
});
export const StockLevel = Item.pick({ sku: true, onHand: true });

export const items = defineEntity({
  name: "items",
  schema: Item.extend({ barcode: Barcode.optional() }),
  key: ["sku"],
  // It holds no stock level, so a change of stock does not write to it.
  indexes: { bySku: { sort: "sku", fields: ["name"] } },
  unique: { barcode: ["barcode"] },
});
