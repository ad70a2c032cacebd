import { defineCommand, readOnly, schedule } from "onceward";
import * as z from "zod";
import { Day, shops } from "./shops.ts";

const DAY_MS = 86_400_000;

export default defineCommand({
  name: "close-day",
  description: "Has each shop record the day that has ended.",
  internal: true,
  acrossTenants: true,
  input: z.strictObject({ day: Day.shape.day, cursor: z.string().optional() }),
  triggers: [
    schedule({
      cron: "30 0 * * *",
      missed: "all",
      to: ({ at }) => ({ tenant: null, input: { day: new Date(at.getTime() - DAY_MS).toISOString().slice(0, 10) } }),
    }),
  ],
  uses: { shops: readOnly(shops) },
  sends: {
    recordDay: () => import("./record-day.ts"),
    goOn: () => import("./close-day.ts"),
  },
  async handle({ input: { day, cursor }, tx, send }) {
    const page = await tx.shops.query("all", {}, { limit: 90, cursor });
    for (const { shop } of page.items) send.recordDay({ day }, { tenant: shop });
    // One commit holds 100 items.
    if (page.cursor) send.goOn({ day, cursor: page.cursor }, { nextPage: true });
  },
});
