import { defineEntity, defineQuery } from "onceward";
import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { accounts, centsOf, command } from "../support/definitions.ts";

test("a handler sees its own writes and deletes, and changing what it read stores nothing", async () => {
  const seen = [];
  const juggle = command("juggle", {
    async handle({ tx }) {
      (await tx.accounts.get("a")).cents = 99;
      tx.accounts.put({ id: "b", cents: 2 });
      tx.accounts.delete("c");
      seen.push(...(await Promise.all(["a", "b", "c"].map((id) => tx.accounts.get(id)))));
    },
  });
  await using service = await testService({ definitions: [juggle] });
  await service.seed(accounts, { id: "a", cents: 1 }, { id: "c", cents: 3 });
  await service.send(juggle, {});
  expect(seen.map((account) => account?.cents)).toEqual([1, 2, undefined]);
  expect(await Promise.all(["a", "b", "c"].map((id) => centsOf(service, id)))).toEqual([1, 2, undefined]);
});

test("an item that was only read, and found absent, is checked too", async () => {
  let interfere;
  const mirror = command("mirror", {
    async handle({ tx }) {
      const source = await tx.accounts.get("source");
      await interfere?.();
      tx.accounts.put({ id: "copy", cents: source?.cents ?? 0 });
    },
  });
  await using service = await testService({ definitions: [mirror] });
  interfere = () => {
    interfere = undefined;
    return service.seed(accounts, { id: "source", cents: 7 });
  };
  await service.send(mirror, {});
  expect(await centsOf(service, "copy")).toBe(7);
});

test.each([
  [
    "breaks its schema",
    ({ tx }) => tx.accounts.put({ id: "a", cents: "1" }),
    /accounts: the item breaks its schema. #\/cents/,
  ],
  ["holds half a surrogate pair", ({ tx }) => tx.accounts.put({ id: "\ud800", cents: 1 }), /a key is made of text/],
  ["is over 400 KB", ({ tx }) => tx.accounts.put({ id: "x".repeat(410_000), cents: 1 }), /too large to store/],
])("writing an item that %s is an error that says so", async (_what, handle, reason) => {
  const writer = command("writer", { handle });
  await using service = await testService({ definitions: [writer] });
  await service.send(writer, {});
  expect(service.audit()).toMatchObject([{ outcome: "error", reason: expect.stringMatching(reason) }]);
});

test("loading an entity that is not declared says where to add it", async () => {
  const forgetful = command("forgetful", { uses: {}, load: () => ({ account: accounts.key("a") }) });
  await using service = await testService({ definitions: [forgetful] });
  await service.send(forgetful, {});
  expect(service.audit()[0].reason).toContain('forgetful: entity "accounts" is not in "uses"; add it there');
});

test("an index sorts numbers as numbers, leaves out items that lack its fields, and stays within the tenant", async () => {
  const scores = defineEntity({
    name: "scores",
    schema: z.object({ game: z.string(), player: z.string(), points: z.number().optional() }),
    key: ["game", "player"],
    indexes: { byPoints: { partition: ["game"], sort: "points" } },
  });
  const ranking = defineQuery({
    name: "ranking",
    allow: "signed-in",
    output: z.array(z.number()),
    uses: { scores },
    handle: async ({ tx }) => (await tx.scores.query("byPoints", { game: "go" })).items.map(({ points }) => points),
  });
  await using service = await testService({ definitions: [ranking] });
  await service.seed(
    scores,
    ...[10, -2.5, 9, undefined, 0].map((points, n) => ({ game: "go", player: `p${n}`, points })),
  );
  await service.as({ tenant: "other" }).seed(scores, { game: "go", player: "p0", points: 1 });
  expect((await service.query(ranking, {})).result).toEqual([-2.5, 0, 9, 10]);
});

test("a single-tenant service keeps one set of data for all callers", async () => {
  const reader = command("reader", {
    output: z.string(),
    handle: async ({ tx, tenant }) => `${tenant}:${(await tx.accounts.get("a")).cents}`,
  });
  await using service = await testService({ definitions: [reader], multiTenant: false });
  await service.seed(accounts, { id: "a", cents: 1 });
  expect((await service.as({ tenant: "ignored" }).send(reader, {})).result).toBe(":1");
});
