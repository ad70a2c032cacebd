import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import command from "../functions/the-module/the-name.ts";

test("the-name answers with its text", async () => {
  await using service = await testService({ definitions: [command] });

  const sent = await service.send(command, { text: "hello" });
  await service.drain();

  expect(await service.status(sent)).toMatchObject({ status: "succeeded", result: { text: "hello" } });
});
