import { defineCommand, readOnly } from "onceward";
import { orders } from "../ordering/orders.ts";
import { Day, days } from "./shops.ts";

const DAY_MS = 86_400_000;

export default defineCommand({
  name: "record-day",
  description: "Records one shop's order count and takings for a day.",
  internal: true,
  input: Day.pick({ day: true }),
  uses: { days, orders: readOnly(orders) },
  async handle({ input: { day }, tx }) {
    const from = new Date(day);
    const where = { placedAt: { from, before: new Date(from.getTime() + DAY_MS) } };
    const totals = { day, orders: 0, takingsCents: 0 };
    let cursor: string | undefined;
    do {
      const page = await tx.orders.query("byDate", {}, { where, cursor, limit: 1000 });
      for (const { status, totalCents } of page.items) {
        totals.orders++;
        if (status === "paid" || status === "shipped") totals.takingsCents += totalCents;
      }
      cursor = page.cursor;
    } while (cursor);
    tx.days.put(totals);
  },
});
