import { randomUUID } from "node:crypto";
import { defineEntity, defineSequence } from "onceward";
import { testService } from "onceward/testing";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { findPattern, keysBy } from "../../shared/execution/attempt/read-ahead.ts";
import { accounts, centsOf, command } from "../support/definitions.ts";

test.each([
  [{ ids: ["a", "b"] }, ["a"], [["a"], ["b"]]],
  [{ tags: ["x"], cart: { rows: [{ product: { id: 1 } }, { product: { id: 2 } }] } }, [1], [[1], [2]]],
  [
    {
      show: "s",
      seats: [
        { row: "A", no: 1 },
        { row: "B", no: 2 },
      ],
    },
    ["s", "A", 1],
    [
      ["s", "A", 1],
      ["s", "B", 2],
    ],
  ],
  [{ ids: ["a", "b"] }, ["elsewhere"], undefined],
])("in %j, a read of %j foretells %j", (input, values, keys) => {
  const pattern = findPattern(input, accounts, values);
  expect(pattern && keysBy(pattern, input)).toEqual(keys);
});

test("an item that was fetched ahead and never read is no part of the commit, and a list of other things does no harm", async () => {
  const first = command("first", {
    input: z.object({ ids: z.array(z.unknown()) }),
    handle: async ({ input, tx }) =>
      tx.accounts.put({ id: "a", cents: (await tx.accounts.get(input.ids[0])).cents + 1 }),
  });
  await using service = await testService({ definitions: [first] });
  await service.seed(accounts, { id: "a", cents: 0 }, { id: "b", cents: 0 });
  service.forceConflict(accounts.key("b"));
  for (const _ of [1, 2]) await service.send(first, { ids: ["a", "b", null, {}] });
  expect([await centsOf(service, "a"), service.audit().map(({ attempts }) => attempts)]).toEqual([2, [1, 1]]);
});

test("a put under a key that only looked new keeps what the item had, and costs one more attempt, once", async () => {
  const id = randomUUID().replace(/^./, "1");
  const define = (shape) =>
    defineEntity({ name: "notes", schema: z.object({ id: z.string(), text: z.string(), ...shape }), key: ["id"] });
  const [notes, newer] = [define(), define({ extra: z.string() })];
  const write = command("write", { uses: { notes }, handle: ({ tx }) => tx.notes.put({ id, text: "new" }) });
  const read = command("read", { uses: { newer }, output: z.unknown(), handle: ({ tx }) => tx.newer.get(id) });
  await using service = await testService({ definitions: [write, read] });
  await service.seed(newer, { id, text: "old", extra: "kept" });
  for (const _ of [1, 2]) await service.send(write, {});
  expect(service.audit().map(({ attempts }) => attempts)).toEqual([2, 1]);
  expect((await service.send(read, {})).result).toEqual({ id, text: "new", extra: "kept" });
});

test("a command with steps reads each item when it comes to it, so it makes no call for one that has changed since", async () => {
  const charged = [];
  const pay = command("pay", {
    input: z.object({ id: z.string() }),
    steps: { charge: z.void() },
    async handle({ input: { id }, tx, steps }) {
      if ((await tx.accounts.get(id)).cents === 0) return;
      await steps.charge.run(() => charged.push(id) && service.seed(accounts, { id: "b", cents: 0 }));
    },
  });
  const all = command("all", {
    input: z.object({ ids: z.array(z.string()) }),
    runs: { pay },
    async handle({ input, run }) {
      for (const id of input.ids) await run.pay({ id }, { key: id });
    },
  });
  await using service = await testService({ definitions: [all] });
  await service.seed(accounts, { id: "a", cents: 1 }, { id: "b", cents: 1 });
  expect([(await service.send(all, { ids: ["a", "b"] })).status, charged]).toEqual(["succeeded", ["a"]]);
});

describe("a command with steps does not call out on what an earlier one read", () => {
  const start = async (options, around = (pay) => pay) => {
    const paid = [];
    const pay = command("pay", {
      input: z.object({ id: z.string(), line: z.string().optional() }),
      steps: { pay: z.void() },
      ...options,
      async handle({ input: { id }, tx, steps }) {
        if ((await tx.accounts.get(id)).cents === 0) return;
        await steps.pay.run(async () => {
          if (paid.push(id) === 2) await service.seed(accounts, { id: "a", cents: 0 });
        });
      },
    });
    const definition = around(pay);
    const service = await testService({ definitions: [definition] });
    await service.seed(accounts, { id: "a", cents: 1 }, { id: "b", cents: 1 });
    return Object.assign(service, { definition, paid });
  };

  test("in a sequence", async () => {
    await using service = await start({}, (pay) =>
      ["a", "b", "a"].reduce(
        (sequence, id, n) => sequence.step(pay, () => ({ id }), { key: `payment-${n}` }),
        defineSequence({ name: "all", allow: "signed-in" }),
      ),
    );
    expect([(await service.send(service.definition, {})).status, service.paid]).toEqual(["succeeded", ["a", "b"]]);
  });

  test.each([{ delivery: { batchSize: 10 } }, { orderBy: "line" }])("in a queue with %j", async (options) => {
    await using service = await start({ mode: "deferred", ...options });
    for (const id of ["a", "b", "a"]) await service.send(service.definition, { id, line: "one" });
    await service.drain();
    expect(service.paid).toEqual(["a", "b"]);
  });
});
