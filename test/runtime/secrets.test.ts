import { defineMiddleware, defineSecret, defineService } from "onceward";
import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { offline } from "../../shared/lambda/sdk-options.ts";
import { secretsManager } from "../../shared/lambda/secrets-manager.ts";
import { command } from "../support/definitions.ts";

const key = defineSecret({ name: "mail-key" });
const read = command("read", { services: { key }, output: z.string(), handle: ({ services }) => services.key.value() });

test("a secret is kept for five minutes, and for longer if it can no longer be read", async () => {
  const secrets = { "mail-key": "first" };
  await using service = await testService({ definitions: [read], secrets });
  const seen = [];
  for (const [minutes, next] of [[0, "second"], [4, "second"], [2, undefined], [6, "third"], [1]]) {
    await service.advance({ minutes });
    seen.push((await service.send(read, {})).result);
    secrets["mail-key"] = next;
  }
  expect(seen).toEqual(["first", "first", "second", "second", "third"]);
});

test("a test that gives no value is told how to", async () => {
  await using service = await testService({ definitions: [read] });
  await service.send(read, {});
  expect(service.audit()[0].reason).toContain('testService({ secrets: { "mail-key"');
});

test("a secret that a service read for an earlier command stays out of logs, stacks and the audit, and so do its members", async () => {
  const mailer = defineService({
    name: "mailer",
    needs: { key },
    create: async (needs) => JSON.parse(await needs.key.value()),
  });
  const warming = defineMiddleware({
    name: "warming",
    services: { mailer },
    before: async ({ services }) => void (await services.mailer),
  });
  const warm = command("warm", { middleware: [warming], handle() {} });
  const mail = command("mail", {
    services: { mailer },
    async handle({ services, log }) {
      const { token } = await services.mailer;
      log("sending", { header: `Bearer ${token}` });
      throw new Error("refused", { cause: new Error(`bad token ${token}`) });
    },
  });
  await using service = await testService({
    definitions: [warm, mail],
    secrets: { "mail-key": '{"token":"sk_live_123456"}' },
  });
  for (const each of [warm, mail]) await service.send(each, {});
  expect(service.audit()[1].stack).toContain("Caused by Error: bad token [redacted]");
  expect(JSON.stringify([service.logs, service.audit()])).not.toContain("sk_live");
});

test("a secret that is given by its ARN is asked for in its own region", async () => {
  const regions = [];
  const answer = async ({ headers }) => {
    regions.push(headers.authorization.split("/")[2]);
    return { response: { statusCode: 200, headers: {}, body: Buffer.from('{"SecretString":"s"}') } };
  };
  const read = secretsManager({
    secretIds: { far: "arn:aws:secretsmanager:eu-west-1:111111111111:secret:far-AbCdEf", near: "near" },
  });
  expect(await offline(answer, async () => [await read("far"), await read("near")])).toEqual(["s", "s"]);
  expect(regions).toEqual(["eu-west-1", process.env.AWS_REGION]);
});
