import { expect, test } from "vitest";
import { simulate } from "./simulate.ts";

test("300 commands under every kind of fault break no guarantee", async () => {
  const { violations, counts, faults } = await simulate({ seed: 1, commands: 300, intensity: 2 });
  expect(violations).toEqual([]);
  expect(
    Math.min(counts.withoutKey, counts.orders, counts.messages, counts.foldedCommits),
    "the workload reached each path",
  ).toBeGreaterThan(0);
  expect(Object.values(faults).reduce((sum, count) => sum + count)).toBeGreaterThan(100);
}, 240_000);
