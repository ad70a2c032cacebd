import { standardWebhooks, webhook } from "onceward";
import * as z from "zod";
import { Quantity, Sku } from "../fields.ts";
import { receiveStock } from "./receive-stock.ts";

export default receiveStock("restock", "deferred", [
  webhook({
    path: "/webhooks/supplier",
    verify: standardWebhooks({ secret: "supplier-webhook" }),
    body: z.object({ shop: z.string(), sku: Sku, quantity: Quantity }),
    to: ({ body: { shop, ...input } }) => ({ tenant: shop, input }),
  }),
]);
