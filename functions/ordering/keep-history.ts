import { defineSubscriber, familyOf } from "onceward";
import * as events from "./events.ts";
import { histories, OrderStatus } from "./orders.ts";

export default defineSubscriber({
  name: "keep-history",
  description: "Records each step of an order.",
  on: familyOf(events.orderChanged, events),
  uses: { histories },
  load: ({ data }) => ({ history: histories.key(data.orderId) }),
  handle({ event: { data, at }, loaded: { history }, tx }) {
    const entries = [...(history?.entries ?? []), { status: data.status, at }];
    // Events can arrive in any order.
    entries.sort((a, b) => OrderStatus.options.indexOf(a.status) - OrderStatus.options.indexOf(b.status));
    tx.histories.put({ orderId: data.orderId, entries });
  },
});
