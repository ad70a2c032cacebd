import { expect, test } from "vitest";
import { simulate } from "./simulate.ts";

test.each([
  ["receipt condition", "no effect twice", /committed \d+ times/],
  ["version check", "stock conserved", /should hold/],
  ["sweeper", "no accepted command lost", /^restock.* is still queued/],
])(
  "without the %s, the checker reports a breach of: %s",
  async (without, rule, detail) => {
    const { violations } = await simulate({ seed: 2, commands: 100, without });
    expect(violations).toContainEqual([rule, expect.stringMatching(detail)]);
  },
  240_000,
);
