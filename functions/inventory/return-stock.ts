import { defineSubscriber } from "onceward";
import { orderCancelled } from "../ordering/events.ts";
import { items } from "./items.ts";

export default defineSubscriber({
  name: "return-stock",
  description: "Puts a cancelled order's stock back.",
  on: [orderCancelled],
  uses: { items },
  load: ({ data }) => ({ ordered: data.lines.map(({ sku }) => items.key(sku)) }),
  async handle({ event, tx }) {
    for (const { sku, quantity } of event.data.lines) {
      // Two lines may name one sku. `get` sees the earlier line's write, and `load` has already fetched the item.
      const item = await tx.items.get(sku);
      if (item) tx.items.put({ ...item, onHand: item.onHand + quantity });
    }
  },
});
