import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import query from "../functions/the-module/the-name.ts";

test("the-name answers with its id", async () => {
  await using service = await testService({ definitions: [query] });

  expect(await service.query(query, { id: "a" })).toMatchObject({ status: "succeeded", result: { id: "a" } });
});
