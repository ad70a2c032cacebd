import {
  defineCommand,
  defineEntity,
  defineEvent,
  defineMiddleware,
  defineQuery,
  defineSequence,
  defineService,
  defineSubscriber,
  familyOf,
} from "onceward";
import { expectTypeOf } from "vitest";
import * as z from "zod";
import checkInStock from "../../../functions/inventory/check-in-stock.ts";
import { items } from "../../../functions/inventory/items.ts";
import * as events from "../../../functions/ordering/events.ts";
import { orders } from "../../../functions/ordering/orders.ts";

const clock = defineService({ name: "clock", create: () => ({ tick: 1 }) });
const locale = defineMiddleware({
  name: "locale",
  services: { clock },
  before: ({ services }) => ({ language: "en", tick: services.clock.tick }),
});
const timer = defineMiddleware({
  name: "timer",
  before: () => ({ start: 1 }),
  after: ({ values }) => values.start + 1,
});
const silent = defineMiddleware({ name: "silent", around: (_context, next) => next() });

defineCommand({
  name: "everything",
  input: z.object({ sku: z.string(), size: z.int().default(1), when: z.string().transform((text) => new Date(text)) }),
  output: z.object({ ok: z.boolean() }),
  allow: { when: ({ input }) => input.size > 0 },
  rejects: { nope: 409 },
  uses: { items },
  services: { clock },
  middleware: [locale, silent, timer],
  runs: { checkInStock },
  publishes: { paid: events.orderPaid },
  steps: { call: z.object({ id: z.string() }) },
  load: ({ sku }) => ({ one: items.key(sku), many: [items.key(sku)] }),
  async handle({ input, loaded, tx, reject, services, values, run, send, publish, steps }) {
    expectTypeOf(input).toEqualTypeOf<{ sku: string; size: number; when: Date }>();
    expectTypeOf(loaded.one).toEqualTypeOf<z.output<typeof items.schema> | undefined>();
    expectTypeOf(loaded.many).toEqualTypeOf<(z.output<typeof items.schema> | undefined)[]>();
    expectTypeOf(services.clock).toEqualTypeOf<{ tick: number }>();
    expectTypeOf([values.language, values.start] as const).toEqualTypeOf<readonly [string, number]>();
    expectTypeOf(await steps.call.run((token) => ({ id: token }))).toEqualTypeOf<{ id: string }>();
    const inner = await run.checkInStock({ sku: "a", quantity: 1 });
    if (inner.status === "rejected") expectTypeOf(inner.code).toEqualTypeOf<"item-not-found" | "item-inactive">();
    else expectTypeOf(inner.result.onHand).toEqualTypeOf<number>();

    // @ts-expect-error An entity that is not declared.
    tx.orders;
    // @ts-expect-error An item that lacks fields.
    tx.items.put({ sku: "a" });
    // @ts-expect-error A key of the wrong type.
    tx.items.get(1);
    // @ts-expect-error A command that is not declared.
    send.restock({});
    // @ts-expect-error The inner command's input.
    run.checkInStock({ sku: "a" });
    // @ts-expect-error The event's data.
    publish.paid({ orderId: 1, status: "paid" });
    // @ts-expect-error A step's result.
    steps.call.run(() => 1);
    // @ts-expect-error A value that no middleware adds.
    values.other;
    // @ts-expect-error A result is there only after a success.
    inner.result;
    // @ts-expect-error A rejection that is not declared.
    if (input.size > 9) return reject("other");
    return input.size > 1 ? reject("nope") : { ok: true };
  },
});

// @ts-expect-error A result that breaks the output schema.
defineCommand({ name: "a", allow: "public", output: z.number(), handle: () => "text" });
// @ts-expect-error A result with no output schema.
defineCommand({ name: "a", allow: "public", handle: () => 1 });
// @ts-expect-error No one is allowed.
defineCommand({ name: "a", handle() {} });
defineCommand({
  name: "a",
  allow: "public",
  mode: "deferred",
  input: z.object({ id: z.string() }),
  // @ts-expect-error An ordering key that is not in the input.
  orderBy: "other",
  handle() {},
});
// @ts-expect-error A key field that is not in the schema.
defineEntity({ name: "e", schema: z.object({ id: z.string() }), key: ["other"] });
// @ts-expect-error A descendant that lacks its parent's fields.
defineEvent({ name: "child", extends: events.orderChanged, data: z.object({}) });

defineQuery({
  name: "read-only",
  allow: "signed-in",
  output: z.array(z.string()),
  uses: { orders },
  async handle(context) {
    // @ts-expect-error A query cannot write.
    context.tx.orders.put;
    // @ts-expect-error Nor can it publish.
    context.publish;
    // @ts-expect-error An index that does not exist.
    context.tx.orders.query("byColour", {});
    // @ts-expect-error The index's partition.
    context.tx.orders.query("byBuyer", {});
    return (await context.tx.orders.query("byBuyer", { buyerId: "a" })).items.map(({ orderId }) => orderId);
  },
});

defineSubscriber({
  name: "family",
  on: familyOf(events.orderChanged, { ...events, stranger: defineEvent({ name: "stranger", data: z.object({}) }) }),
  handle({ event }) {
    expectTypeOf(event.name).toEqualTypeOf<
      "order-changed" | "order-submitted" | "order-paid" | "order-shipped" | "order-cancelled"
    >();
    if (event.name === "order-submitted") expectTypeOf(event.data.totalCents).toEqualTypeOf<number>();
    // @ts-expect-error Only some of the family have it.
    event.data.totalCents;
  },
});

defineSubscriber({
  name: "several",
  on: [events.orderPaid, events.orderCancelled],
  handle({ event }) {
    expectTypeOf(event.name).toEqualTypeOf<"order-paid" | "order-cancelled">();
  },
});

defineSequence({ name: "steps", allow: "signed-in", input: z.object({ sku: z.string() }) })
  .step(checkInStock, ({ input }) => ({ sku: input.sku, quantity: 1 }))
  .step(checkInStock, ({ outcomes: [first] }) => ({
    sku: "a",
    quantity: first.status === "succeeded" ? first.result.onHand : 1,
  }))
  // @ts-expect-error The step's input.
  .step(checkInStock, () => ({ sku: "a" }));
