import { join } from "node:path";
import { expect, test } from "vitest";
import { scratchProject } from "../support/paths.ts";
import { startInstance } from "./instance.ts";
import { refusingOverlaps } from "./overlaps.ts";

test("a contender that crashes is reported with its error, and what waits for it ends", async () => {
  using project = scratchProject({ "index.mjs": 'export function handler() { throw new Error("broken"); }' });
  const crash = Promise.withResolvers();
  const instance = await startInstance("peer", join(project.path, "index.mjs"), {}, crash.resolve);
  await expect(instance.ask({})).rejects.toThrow();
  expect((await crash.promise).message).toMatch(/^peer crashed/);
});

test("a write to an item that a transaction in progress includes is refused, and no other is", async () => {
  const wire = refusingOverlaps(() => {});
  const put = (key) => ({ TableName: "t", Item: { _pk: { S: key } } });
  const transaction = (...keys) => ({
    operation: "TransactWriteItems",
    body: JSON.stringify({ TransactItems: keys.map((key) => ({ Put: put(key) })) }),
  });
  const answerTo = async (call) => JSON.parse((await wire(call, async () => ({ body: "{}" }))).body);
  const held = Promise.withResolvers();
  const first = wire(transaction("a"), () => held.promise);
  expect((await answerTo(transaction("b", "a"))).CancellationReasons).toEqual([
    { Code: "None" },
    { Code: "TransactionConflict" },
  ]);
  expect((await answerTo({ operation: "PutItem", body: JSON.stringify(put("a")) })).__type).toBe(
    "TransactionConflictException",
  );
  expect(await answerTo(transaction("b"))).toEqual({});
  held.resolve();
  await first;
  expect(await answerTo(transaction("a"))).toEqual({});
});
