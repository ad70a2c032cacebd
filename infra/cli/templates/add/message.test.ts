import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import command from "../functions/the-module/the-name.ts";

test("the-name runs once for an event that comes twice", async () => {
  await using service = await testService({ definitions: [command] });
  const detail = { account: "acme", reference: "r-17" };
  const event = { body: { id: "event-1", source: "another-team", "detail-type": "Happened", detail } };
  await service.fire(command, event);
  await service.fire(command, event);
  await service.drain();
  expect(service.audit()).toMatchObject([{ name: "the-name", outcome: "succeeded" }]);
});
