import { defineQuery, etagOf } from "onceward";
import * as z from "zod";
import { Sku } from "../fields.ts";
import { Item, items } from "./items.ts";

export default defineQuery({
  name: "get-item",
  description: "Shows an item and its stock.",
  input: z.strictObject({ sku: Sku }),
  output: Item,
  allow: "signed-in",
  route: { method: "GET", path: "/items/{sku}", responseHeaders: { ETag: etagOf } },
  rejects: { "item-not-found": 404 },
  uses: { items },
  load: ({ sku }) => ({ item: items.key(sku) }),
  handle: ({ loaded: { item }, reject }) => item ?? reject("item-not-found"),
});
