import { defineCommand } from "onceward";
import { shops } from "./shops.ts";

export default defineCommand({
  name: "open-shop",
  description: "Has the books of the caller's shop closed each night.",
  allow: { roles: ["admin"] },
  uses: { shops },
  handle: ({ tenant, tx }) => tx.shops.put({ shop: tenant }),
});
