import { defineCommand, etagOf, matchesEtag } from "onceward";
import * as z from "zod";
import { Sku, Text } from "../fields.ts";
import { Item, items } from "./items.ts";

export default defineCommand({
  name: "rename-item",
  description: "Renames an item, unless it has changed since the caller saw it.",
  input: z.strictObject({ sku: Sku, name: Text, ifMatch: z.string("Send the item's ETag, in If-Match.") }),
  output: Item,
  allow: { roles: ["staff"] },
  route: {
    method: "PUT",
    path: "/items/{sku}/name",
    headers: { "If-Match": "ifMatch" },
    responseHeaders: { ETag: etagOf },
  },
  rejects: { "item-not-found": 404, "item-changed": 412 },
  uses: { items },
  load: ({ sku }) => ({ item: items.key(sku) }),
  handle({ input: { name, ifMatch }, loaded: { item }, tx, reject }) {
    if (!item) return reject("item-not-found");
    // The tag is that of the item as get-item shows it.
    if (!matchesEtag(ifMatch, Item.parse(item))) return reject("item-changed");
    tx.items.put({ ...item, name });
    return { ...item, name };
  },
});
