import { expect, test } from "vitest";
import { shareWithElectroDb } from "./electrodb-models.ts";
import { changeEntities } from "./entity-changes.ts";
import { exportAndImport } from "./export-and-import.ts";

// `npm run properties` runs these over many more seeds.

test("a generated change to a generated entity stops synthesis, or is listed until a backfill makes it equal a plain model", async () => {
  const { failures, tally } = await changeEntities(1, 12);
  expect(failures).toEqual([]);
  expect(Math.min(tally.stopped, tally["were incomplete until the backfill"])).toBeGreaterThan(0);
});

test("after writes from both sides, ElectroDB and Onceward see the same items through every index of a generated model", async () => {
  const { failures, tally } = await shareWithElectroDb(1, 10);
  expect(failures).toEqual([]);
  expect(tally["queries by both"]).toBeGreaterThan(40);
});

test("an item of a generated schema is stored the same after export and import", async () => {
  const { failures, tally } = await exportAndImport(1, 60);
  expect(failures).toEqual([]);
  expect(tally.equal).toBeGreaterThan(30);
});
