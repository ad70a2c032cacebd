import { defineEntity } from "onceward";
import * as z from "zod";

/** The shops whose books are closed each night. A shop's name is its tenant's. */
export const shops = defineEntity({
  name: "shops",
  schema: z.object({ shop: z.string() }),
  key: ["shop"],
  shared: true,
  indexes: { all: { sort: "shop" } },
});

/** A day in UTC. Its orders are those placed on it, and its takings those of them that were paid and not cancelled. */
export const Day = z.object({ day: z.iso.date(), orders: z.int(), takingsCents: z.int() });

export const days = defineEntity({ name: "days", schema: Day, key: ["day"] });
