import { defineEntity, defineEvent, defineSubscriber } from "onceward";
import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { command, imported } from "../support/definitions.ts";

const people = (schema, options) =>
  defineEntity({ name: "people", schema: z.strictObject({ id: z.string(), ...schema }), key: ["id"], ...options });
const editing = (entity, edit) =>
  command("edit", { uses: { entity }, handle: async ({ tx }) => tx.entity.put(edit(await tx.entity.get("a"))) });
const toCents = ({ euros, ...rest }) => ({ ...rest, cents: euros * 100 });

test("an old item is upgraded when it is read, once, and gains its defaults", async () => {
  const [before, after] = [
    people({ euros: z.number() }),
    people({ cents: z.int(), vip: z.boolean().default(false) }, { version: 2, upgrade: toCents }),
  ];
  const edit = editing(after, (person) => ({ ...person, cents: person.cents + 1 }));
  await using service = await testService({ definitions: [edit] });
  await service.seed(before, { id: "a", euros: 2 });
  expect(await service.get(after.key("a"))).toEqual({ id: "a", cents: 200, vip: false });
  await service.send(edit, {});
  await service.send(edit, {});
  expect((await service.get(after.key("a"))).cents).toBe(202);
});

test("older code keeps the fields of newer code, in nested objects and in lists that it reorders", async () => {
  const shape = (more) => ({
    ...more,
    home: z.strictObject({ city: z.string(), ...more }),
    pets: z.array(z.strictObject({ name: z.string(), ...more })),
  });
  const [older, newer] = [people(shape({})), people(shape({ added: z.string() }))];
  const edit = editing(older, ({ pets }) => ({
    id: "a",
    home: { city: "Oslo" },
    pets: pets.toReversed().map((pet) => ({ ...pet, name: pet.name.toUpperCase() })),
  }));
  // The kit reads an entity as the first listed definition declares it.
  await using service = await testService({ definitions: [command("read", { uses: { newer } }), edit] });
  await service.seed(newer, {
    id: "a",
    added: "top",
    home: { city: "Rome", added: "home" },
    pets: [
      { name: "x", added: "1" },
      { name: "y", added: "2" },
    ],
  });
  expect((await service.send(edit, {})).status).toBe("succeeded");
  expect(await service.get(newer.key("a"))).toEqual({
    id: "a",
    added: "top",
    home: { city: "Oslo", added: "home" },
    pets: [
      { name: "Y", added: "2" },
      { name: "X", added: "1" },
    ],
  });
});

test("an item from a later version of the schema is refused, not misread", async () => {
  const edit = editing(people({ amount: z.number() }), (person) => person);
  await using service = await testService({ definitions: [edit] });
  await service.seed(people({ amount: z.number() }, { version: 2, upgrade: (stored) => stored }), {
    id: "a",
    amount: 200,
  });
  await service.send(edit, {});
  expect(service.audit()).toMatchObject([
    { outcome: "error", reason: expect.stringContaining("version is 2, but this code reads up to 1") },
  ]);
});

test("a queued command and a published event are upgraded for today's handlers", async () => {
  const seen = [];
  const [old, current] = [z.strictObject({ euros: z.number() }), z.strictObject({ cents: z.int() })];
  const pay = command("pay", {
    input: current,
    version: 2,
    upgrade: toCents,
    handle: ({ input }) => void seen.push(input),
  });
  const oldSender = command("old-sender", {
    sends: { pay: imported(() => command("pay", { input: old })) },
    handle: ({ send }) => void send.pay({ euros: 1 }),
  });
  const paid = defineEvent({ name: "paid", data: current, version: 2, upgrade: toCents });
  const listener = defineSubscriber({
    name: "listener",
    on: [paid],
    handle: ({ event }) => void seen.push(event.data),
  });
  await using service = await testService({ definitions: [pay, oldSender, listener] });
  await service.send(oldSender, {});
  await service.publish(defineEvent({ name: "paid", data: old }), { euros: 2 });
  await service.publish(paid, { cents: 3 });
  await service.drain();
  expect(seen.map(({ cents }) => cents).sort()).toEqual([100, 200, 3]);
});
