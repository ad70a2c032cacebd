import { defineSequence } from "onceward";
import * as z from "zod";
import { PriceCents, Quantity, Sku, Text } from "../fields.ts";
import checkInStock from "./check-in-stock.ts";
import createItem from "./create-item.ts";

export default defineSequence({
  name: "launch-item",
  description: "Creates an item and then checks in its first stock.",
  input: z.strictObject({ sku: Sku, name: Text, priceCents: PriceCents, quantity: Quantity }),
  allow: { roles: ["staff"] },
})
  .step(createItem, ({ input: { sku, name, priceCents } }) => ({ sku, name, priceCents }))
  .step(checkInStock, ({ input: { sku, quantity } }) => ({ sku, quantity }));
