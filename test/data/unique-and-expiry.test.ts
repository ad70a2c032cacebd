import { defineCommand, defineEntity, defineQuery } from "onceward";
import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { times } from "../support/random.ts";

const Member = z.object({
  id: z.string(),
  email: z.string().toLowerCase().optional(),
  handle: z.string().optional(),
  row: z.string().optional(),
  seat: z.int().optional(),
  until: z.date().optional(),
});
const members = defineEntity({
  name: "members",
  schema: Member,
  key: ["id"],
  unique: { email: ["email"], handle: { fields: ["handle"], allTenants: true }, place: ["row", "seat"] },
  expiresAt: "until",
  indexes: { all: { sort: "id", fields: [] } },
});
const command = (name, options) =>
  defineCommand({ name, allow: "signed-in", uses: { members }, input: Member, ...options });
const save = command("save", {
  mode: "deferred",
  rejects: { email: 409, handle: 409, place: 409 },
  async handle({ input, tx, reject }) {
    const { taken } = await tx.members.tryPut(input);
    if (taken) reject(taken);
  },
});
const force = command("force", { handle: ({ input, tx }) => tx.members.put(input) });
const remove = command("remove", { handle: ({ input, tx }) => tx.members.delete(input.id) });
const swap = command("swap", {
  async handle({ tx }) {
    const [a, b] = await Promise.all(["a", "b"].map((id) => tx.members.get(id)));
    tx.members.put({ id: "a" });
    tx.members.put({ ...b, email: a.email });
    tx.members.put({ ...a, email: b.email });
  },
});
const list = defineQuery({
  name: "list",
  allow: "signed-in",
  output: z.array(z.string()),
  uses: { members },
  handle: async ({ tx }) => (await tx.members.query("all", {})).items.map(({ id }) => id),
});

async function start() {
  const service = await testService({ definitions: [save, force, remove, swap, list] });
  const saved = async (input, tenant = "test") => {
    const sent = await service.as({ tenant }).send(save, input);
    await service.drain();
    const { code, status } = await service.status(sent);
    return code ?? status;
  };
  return Object.assign(service, { saved });
}

test("a unique value is refused to a second item, as its schema normalises it, within the tenant or across all", async () => {
  await using service = await start();
  const first = { id: "a", email: "Kim@example.com", handle: "kim", row: "A#1", seat: 2 };
  expect([await service.saved(first), await service.saved(first)]).toEqual(["succeeded", "succeeded"]);
  expect(await service.saved({ id: "b", email: "KIM@example.com" })).toBe("email");
  expect(await service.saved({ id: "b", row: "A#1", seat: 2 })).toBe("place");
  expect(await service.saved({ id: "a", handle: "kim" }, "other")).toBe("handle");
  expect(await service.get(members.key("b"))).toBeUndefined();
  expect(await service.saved({ ...first, handle: "other" }, "other")).toBe("succeeded");
  for (const [id, place] of Object.entries({ c: { row: "A", seat: 12 }, d: { row: "A#1" }, e: { row: "A#1" } }))
    expect(await service.saved({ id, ...place })).toBe("succeeded");
});

test("a value is free once it has changed or its item has gone, and a refused item takes none of its others", async () => {
  await using service = await start();
  await service.seed(members, { id: "a", email: "1" }, { id: "b", handle: "2" });
  expect(await service.saved({ id: "c", email: "3", handle: "2" })).toBe("handle");
  await service.saved({ id: "a", email: "3" });
  await service.send(remove, { id: "b" });
  expect(await service.saved({ id: "c", email: "1", handle: "2" })).toBe("succeeded");
  expect(await service.saved({ id: "d", email: "3" })).toBe("email");
});

test("of ten commands that share one commit, one gets the value", async () => {
  await using service = await start();
  for (const id of times(10, String)) await service.send(save, { id, email: "wanted" });
  await service.drain();
  expect(service.audit().filter(({ outcome }) => outcome === "succeeded")).toHaveLength(1);
  expect((await service.query(list, {})).result).toHaveLength(1);
});

test("two items can swap values in one commit", async () => {
  await using service = await start();
  await service.seed(members, { id: "a", email: "1" }, { id: "b", email: "2" });
  expect(await service.send(swap, { id: "" })).toMatchObject({ status: "succeeded" });
  expect([await service.saved({ id: "c", email: "1" }), (await service.get(members.key("a"))).email]).toEqual([
    "email",
    "2",
  ]);
});

test("a plain put of a taken value fails the command, and the log says to use tryPut", async () => {
  await using service = await start();
  await service.seed(members, { id: "a", email: "1" });
  expect(await service.send(force, { id: "b", email: "1" })).toMatchObject({ status: "error" });
  expect(service.logs.at(-1).reason).toMatch(/unique "email".*tryPut/);
  expect(await service.get(members.key("b"))).toBeUndefined();
});

test("from the moment it expires an item is absent from gets and queries, and its values are free", async () => {
  await using service = await start();
  const until = new Date(service.now.getTime() + 60_000);
  await service.seed(members, { id: "a", email: "1", until }, { id: "b", email: "2", until }, { id: "c" });
  await service.saved({ id: "b", email: "2", until: new Date(until.getTime() + 60_000) });
  expect(await service.saved({ id: "d", email: "1" })).toBe("email");
  await service.advance({ minutes: 1 });
  expect([await service.get(members.key("a")), (await service.query(list, {})).result]).toEqual([
    undefined,
    ["b", "c"],
  ]);
  expect([await service.saved({ id: "d", email: "1" }), await service.saved({ id: "e", email: "2" })]).toEqual([
    "succeeded",
    "email",
  ]);
  // Neither making it again nor deleting it takes the value from its new holder.
  expect(await service.saved({ id: "a", email: "1" })).toBe("email");
  await service.send(remove, { id: "a" });
  expect(await service.saved({ id: "f", email: "1" })).toBe("email");
});

test.each([
  [{ unique: { email: ["emial"] } }, '"emial" is unique but is not in the schema'],
  [{ unique: { email: "email" } }, "must list at least one field"],
  [{ unique: { email: { fields: ["email"], global: true } } }, 'unknown option "unique.email.global"'],
  [{ expiresAt: "seat" }, "is not a date"],
  [{ indexes: { byRow: { sort: [] } } }, 'needs a "partition" or a "sort"'],
  [{ indexes: { byRow: { sort: "row", fields: ["rwo"] } } }, '"rwo" is held by index'],
])("%j is refused when it is defined", (options, message) => {
  expect(() => defineEntity({ name: "bad", schema: Member, key: ["id"], ...options })).toThrow(message);
});

test("an item does not expire between a command and its inner one", async () => {
  const held = defineEntity({
    name: "held",
    schema: z.object({ id: z.string(), until: z.date() }),
    key: ["id"],
    expiresAt: "until",
  });
  const options = { allow: "signed-in", uses: { held }, output: z.boolean() };
  const inner = defineCommand({
    ...options,
    name: "inner",
    handle: async ({ tx }) => (await tx.held.get("1")) !== undefined,
  });
  const outer = defineCommand({
    ...options,
    name: "outer",
    runs: { inner },
    handle: ({ run }) => service.advance({ seconds: 2 }).then(async () => (await run.inner({})).result),
  });
  await using service = await testService({ definitions: [outer, inner] });
  await service.seed(held, { id: "1", until: new Date(service.now.getTime() + 1000) });
  expect([(await service.send(outer, {})).result, (await service.send(inner, {})).result]).toEqual([true, false]);
});
