import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import command from "../functions/the-module/the-name.ts";

test("the-name runs once for each day", async () => {
  await using service = await testService({ definitions: [command] });
  await service.advance({ days: 1 });
  await service.drain();
  expect(service.audit()).toMatchObject([{ name: "the-name", outcome: "succeeded" }]);
});
