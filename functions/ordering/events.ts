import { defineEvent } from "onceward";
import * as z from "zod";
import { Line, OrderState } from "./orders.ts";

export const orderChanged = defineEvent({ name: "order-changed", data: OrderState });

export const orderSubmitted = defineEvent({
  name: "order-submitted",
  extends: orderChanged,
  data: orderChanged.data.extend({ totalCents: z.int() }),
});

export const orderPaid = defineEvent({ name: "order-paid", extends: orderChanged, data: orderChanged.data });

export const orderShipped = defineEvent({ name: "order-shipped", extends: orderChanged, data: orderChanged.data });

export const orderCancelled = defineEvent({
  name: "order-cancelled",
  extends: orderChanged,
  data: orderChanged.data.extend({ reason: z.enum(["requested", "declined", "overdue"]), lines: z.array(Line) }),
});
