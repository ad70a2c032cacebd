import { defineCommand } from "onceward";
import * as z from "zod";
import { PriceCents, Sku, Text } from "../fields.ts";
import { items, StockLevel } from "./items.ts";

export default defineCommand({
  name: "create-item",
  description: "Adds an item to the catalogue, with no stock.",
  input: z.strictObject({ sku: Sku, name: Text, priceCents: PriceCents }).meta({
    examples: [{ sku: "tea", name: "Green tea", priceCents: 450 }],
  }),
  output: StockLevel,
  allow: { roles: ["staff"] },
  route: { method: "PUT", path: "/items/{sku}", status: 201, location: "/items/{sku}" },
  rejects: { "item-exists": 409 },
  uses: { items },
  load: ({ sku }) => ({ existing: items.key(sku) }),
  handle({ input, loaded: { existing }, tx, reject }) {
    if (existing) return reject("item-exists");
    tx.items.put({ ...input, onHand: 0, active: true });
    return { sku: input.sku, onHand: 0 };
  },
});
