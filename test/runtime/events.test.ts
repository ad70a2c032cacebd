import { defineEvent, defineSubscriber, familyOf } from "onceward";
import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { centsOf, command, credit, imported, outcomes } from "../support/definitions.ts";

const animal = defineEvent({ name: "animal", data: z.strictObject({ name: z.string() }) });
const dog = defineEvent({ name: "dog", extends: animal, data: animal.data.extend({ breed: z.string() }) });
const puppy = defineEvent({ name: "puppy", extends: dog, data: dog.data.extend({ born: z.date() }) });
const stone = defineEvent({ name: "stone", data: z.object({}) });
const PUPPY = { name: "Rex", breed: "pug", born: new Date(0) };

function listener(name, on) {
  const heard = [];
  return Object.assign(
    defineSubscriber({ name, on, handle: ({ event: { at, ...event } }) => void heard.push(event) }),
    { heard },
  );
}

test("a subscriber gets every descendant, once, as the nearest event that it lists", async () => {
  const [parent, family, several] = [
    listener("parent", [animal]),
    listener("family", familyOf(animal, { dog, puppy, stone, other: 1 })),
    listener("several", [stone, dog]),
  ];
  await using service = await testService({ definitions: [parent, family, several] });
  await service.publish(puppy, PUPPY);
  await service.publish(stone, {});
  await service.drain({ copies: 2 });
  expect(parent.heard).toEqual([{ name: "animal", publishedAs: "puppy", data: { name: "Rex" } }]);
  expect(family.heard).toEqual([{ name: "puppy", publishedAs: "puppy", data: PUPPY }]);
  expect(several.heard.map(({ name }) => name).sort()).toEqual(["dog", "stone"]);
});

test("one subscriber failing neither blocks nor repeats another", async () => {
  let down = true;
  const fragile = defineSubscriber({
    name: "fragile",
    on: [stone],
    handle: () => (down ? Promise.reject(new Error("down")) : undefined),
  });
  const sturdy = defineSubscriber({
    name: "sturdy",
    on: [stone],
    runs: { credit },
    handle: ({ run }) => run.credit({ id: "a", cents: 1 }),
  });
  await using service = await testService({ definitions: [fragile, sturdy] });
  await service.publish(stone, {});
  await service.drain();
  const [{ id, name }] = await service.failed();
  down = false;
  await service.replay(id);
  await service.drain();
  expect([name, await centsOf(service, "a"), await service.failed()]).toEqual(["fragile", 1, []]);
});

const ping = defineEvent({ name: "ping", data: z.object({}) });
const pong = defineEvent({ name: "pong", data: z.object({}) });
const answering = (name, on, reply, options) =>
  defineSubscriber({ name, on: [on], publishes: { reply }, handle: ({ publish }) => publish.reply({}), ...options });

test("two subscribers that trigger each other stop at the hop limit, with a failure that names the loop", async () => {
  await using service = await testService({
    definitions: [answering("left", ping, pong), answering("right", pong, ping)],
  });
  await service.publish(ping, {});
  await service.drain();
  expect(await service.failed()).toMatchObject([
    { code: "loop-detected", error: "Stopped after 16 hops: right -> left -> right." },
  ]);
  expect(service.events()).toHaveLength(16);
});

test("a subscriber can opt out of events that it caused, however indirectly", async () => {
  await using service = await testService({
    definitions: [answering("left", ping, pong, { ignoreOwn: true }), answering("right", pong, ping)],
  });
  await service.publish(ping, {});
  await service.drain();
  expect([service.events().map(({ name }) => name), await service.failed()]).toEqual([["ping", "pong", "ping"], []]);
});

test("a command that schedules itself a minute ahead is not a loop", async () => {
  const tick = command("tick", {
    sends: { tick: imported(() => tick) },
    handle: ({ send }) => void send.tick({}, { delaySeconds: 60 }),
  });
  await using service = await testService({ definitions: [tick] });
  await service.send(tick, {});
  await service.drain();
  for (let minute = 0; minute < 18; minute++) await service.advance({ seconds: 61 }).then(() => service.drain());
  expect([outcomes(service).length, await service.failed()]).toEqual([19, []]);
});

test("an event is checked before the commit, and stray fields do not reach the topic", async () => {
  const note = defineEvent({ name: "note", data: z.object({ text: z.string() }) });
  const publisher = command("publisher", {
    input: z.unknown(),
    publishes: { note },
    handle: ({ input, publish }) => publish.note(input),
  });
  await using service = await testService({ definitions: [publisher] });
  const statusOf = async (data) => (await service.send(publisher, data)).status;
  expect([
    await statusOf({ text: 1 }),
    await statusOf({ text: "x".repeat(262_000) }),
    await statusOf({ text: "a", stray: 1 }),
  ]).toEqual(["error", "error", "succeeded"]);
  expect(service.events()).toMatchObject([{ data: { text: "a" } }]);
  expect(service.events()[0].data).not.toHaveProperty("stray");
});
