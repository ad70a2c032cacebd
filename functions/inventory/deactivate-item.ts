import { defineCommand } from "onceward";
import * as z from "zod";
import { Sku, Text } from "../fields.ts";
import { items } from "./items.ts";

export default defineCommand({
  name: "deactivate-item",
  description: "Stops an item from being ordered or restocked. The reason goes to the audit.",
  input: z.strictObject({ sku: Sku, reason: Text }),
  allow: { roles: ["admin"] },
  rejects: { "item-not-found": 404, "item-inactive": 409 },
  uses: { items },
  load: ({ sku }) => ({ item: items.key(sku) }),
  handle({ loaded: { item }, tx, reject }) {
    if (!item) return reject("item-not-found");
    if (!item.active) return reject("item-inactive");
    tx.items.put({ ...item, active: false });
  },
});
