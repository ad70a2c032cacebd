import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import command from "../functions/the-module/the-name.ts";

test("the-name runs once for an event that comes twice", async () => {
  await using service = await testService({ definitions: [command] });
  const event = { id: "event-1", body: { account: "acme", reference: "r-17" } };
  await service.fire(command, event);
  await service.fire(command, event);
  await service.drain();
  expect(service.audit()).toMatchObject([{ name: "the-name", outcome: "succeeded" }]);
});
