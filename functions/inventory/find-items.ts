import { defineQuery } from "onceward";
import * as z from "zod";
import { Page } from "../fields.ts";
import { Item, items } from "./items.ts";

export default defineQuery({
  name: "find-items",
  description: "Lists the items whose sku starts with some text.",
  input: Page.extend({ prefix: z.string().optional() }),
  output: z.object({ items: z.array(Item.pick({ sku: true, name: true })), cursor: z.string().optional() }),
  allow: { roles: ["staff"] },
  uses: { items },
  handle: ({ input: { prefix, ...page }, tx }) =>
    tx.items.query("bySku", {}, { ...page, where: { sku: { beginsWith: prefix } } }),
});
