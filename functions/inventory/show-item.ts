import { defineQuery } from "onceward";
import * as z from "zod";
import { Sku } from "../fields.ts";
import { Item, items } from "./items.ts";

export default defineQuery({
  name: "show-item",
  description: "Shows anyone an item that a shop has for sale.",
  input: z.strictObject({ tenant: z.string(), sku: Sku }),
  output: Item.pick({ sku: true, name: true, priceCents: true }),
  allow: "public",
  acrossTenants: { from: "tenant" },
  route: { method: "GET", path: "/shops/{tenant}/items/{sku}" },
  rejects: { "item-not-found": 404 },
  uses: { items },
  load: ({ sku }) => ({ item: items.key(sku) }),
  handle: ({ loaded: { item }, reject }) => (item?.active ? item : reject("item-not-found")),
});
