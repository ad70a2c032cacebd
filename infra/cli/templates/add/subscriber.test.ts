import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import subscriber, { trigger } from "../functions/the-module/the-name.ts";

test("the-name handles an event once, though it is delivered twice", async () => {
  await using service = await testService({ definitions: [subscriber] });

  await service.publish(trigger, { id: "a" });
  await service.drain({ copies: 2 });

  expect(service.audit().filter(({ name }) => name === "the-name")).toMatchObject([{ outcome: "succeeded" }]);
});
