import httpSecurityHeaders from "@middy/http-security-headers";
import {
  defineCommand,
  defineEntity,
  definePipeline,
  type Entity,
  type ItemOf,
  readOnly,
  schedule,
  stripeWebhooks,
  webhook,
} from "onceward";
import * as z from "zod";

const seats = defineEntity({
  name: "seats",
  schema: z.object({
    id: z.string(),
    row: z.string(),
    number: z.int(),
    heldUntil: z.date().optional(),
    note: z.string(),
  }),
  key: ["id"],
  indexes: { byPlace: { sort: ["row", "number"], fields: [] }, byTime: { partition: ["row"], sort: "heldUntil" } },
  unique: { place: ["row", "number"] },
  expiresAt: "heldUntil",
});
// @ts-expect-error Only a date can be an expiry.
defineEntity({ name: "bad", schema: seats.schema, key: ["id"], expiresAt: "row" });

const Input = z.object({ org: z.string(), cents: z.int() });

export const typed = defineCommand({
  name: "typed",
  allow: { roles: ["admin"] },
  input: Input,
  output: z.object({ at: z.date() }),
  acrossTenants: { from: "org" },
  route: {
    method: "POST",
    path: "/typed",
    headers: { "X-Org": "org" },
    responseHeaders: { "X-At": ({ at }) => at.slice(0, 4) },
  },
  triggers: [
    webhook({
      path: "/stripe",
      verify: stripeWebhooks({ secret: "stripe" }),
      body: z.object({ amount: z.int() }),
      to: ({ body }) => ({ input: { org: "a", cents: body.amount } }),
    }),
    // @ts-expect-error What a trigger gives must be the command's input.
    schedule({ rate: { hours: 1 }, to: ({ at }) => ({ input: { org: "a", cents: at } }) }),
  ],
  rejects: { taken: 409 },
  uses: { seats, frozen: readOnly(seats) },
  sends: { ping: () => import("./ping.ts") },
  async handle({ tx, send, now, addToCommit }) {
    const { items } = await tx.seats.query("byPlace", {}, { where: { row: "A", number: { between: [1, 9] } } });
    items[0]?.id satisfies string | undefined;
    // @ts-expect-error The index does not hold it.
    items[0]?.note;
    await tx.seats.query("byPlace", {}, { where: { row: { beginsWith: "A" } } });
    // @ts-expect-error A later field needs one value for the field before it.
    await tx.seats.query("byPlace", {}, { where: { row: { from: "A" }, number: 1 } });
    // @ts-expect-error A date has no prefix.
    await tx.seats.query("byTime", { row: "A" }, { where: { heldUntil: { beginsWith: "2030" } } });
    // @ts-expect-error A bound has its field's type.
    await tx.seats.query("byTime", { row: "A" }, { where: { heldUntil: { before: 5 } } });
    const seat = { id: "1", row: "A", number: 1, note: "" };
    (await tx.seats.tryPut(seat)).taken satisfies "place" | undefined;
    // @ts-expect-error It is read-only.
    tx.frozen.put(seat);
    // @ts-expect-error It is not one of its rejections.
    addToCommit({ Delete: {} }, { rejectAs: "gone" });
    send.ping({ pings: 1 }, { tenant: "other" });
    return { at: now };
  },
});

export const closed = defineCommand({
  name: "closed",
  allow: "signed-in",
  sends: { ping: () => import("./ping.ts") },
  handle({ send }) {
    // @ts-expect-error It has not declared the power.
    send.ping({ pings: 1 }, { tenant: "other" });
  },
});

export const pipeline = definePipeline({
  http: [
    httpSecurityHeaders(),
    { before: ({ event }) => void (event.requestContext.http.sourceIp satisfies string) },
    // @ts-expect-error The event is typed.
    { before: ({ event }) => event.nothing },
    { after: (request: { mine: string }) => request.mine },
  ],
  queue: [{ before: ({ event }) => event.Records[0]?.messageId }],
});

export function replacing<E extends Entity>(entity: E, item: ItemOf<E>, key: Parameters<E["key"]>) {
  return defineCommand({
    name: "replace",
    allow: "signed-in",
    uses: { entity },
    handle({ tx }) {
      tx.entity.delete(...key);
      tx.entity.put(item);
    },
  });
}
