import { expect, test } from "vitest";
import { crossBoundaries } from "./boundaries.ts";
import { changeEverything } from "./meddling.ts";
import { plantSecrets } from "./planted-secrets.ts";

// `npm run properties` runs these over many more seeds.

test("generated values of generated schemas cross every boundary equal, or are refused up front, and OpenAPI describes them", async () => {
  const { failures, tally } = await crossBoundaries(1, 40);
  expect(failures).toEqual([]);
  expect(tally.equal).toBeGreaterThan(250);
});

test("a secret planted in a generated schema appears nowhere, however careless the handlers", async () => {
  const { failures, tally } = await plantSecrets(1, 40);
  expect(failures).toEqual([]);
  expect(tally.secrets).toBeGreaterThan(20);
});

test("handlers that change all they can reach, under conflicts and in batches, get the result of one clean run", async () => {
  const { failures, tally } = await changeEverything(1, 24);
  expect(failures).toEqual([]);
  expect(tally["commands that were run again"]).toBeGreaterThan(10);
});
