import { defineCommand } from "onceward";
import * as z from "zod";
import { Barcode, PriceCents, Sku, Text } from "../fields.ts";
import { items, StockLevel } from "./items.ts";

export default defineCommand({
  name: "create-item",
  description: "Adds an item to the catalogue, with no stock.",
  input: z.strictObject({ sku: Sku, name: Text, priceCents: PriceCents, barcode: Barcode.optional() }).meta({
    examples: [{ sku: "tea", name: "Green tea", priceCents: 450 }],
  }),
  output: StockLevel,
  allow: { roles: ["staff"] },
  route: { method: "PUT", path: "/items/{sku}", status: 201, location: "/items/{sku}" },
  rejects: { "item-exists": 409, "barcode-taken": 409 },
  uses: { items },
  load: ({ sku }) => ({ existing: items.key(sku) }),
  async handle({ input, loaded: { existing }, tx, reject }) {
    if (existing) return reject("item-exists");
    const { taken } = await tx.items.tryPut({ ...input, onHand: 0, active: true });
    if (taken) return reject("barcode-taken");
    return { sku: input.sku, onHand: 0 };
  },
});
