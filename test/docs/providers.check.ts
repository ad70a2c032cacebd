import "@shopify/shopify-api/adapters/web-api";
import { createHmac } from "node:crypto";
import { ApiVersion, LogSeverity, shopifyApi } from "@shopify/shopify-api";
import { isValidSlackRequest } from "@slack/bolt";
import { defineCommand } from "onceward";
import { createClient } from "onceward/client";
import { testFaults, testService } from "onceward/testing";
import twilio from "twilio";
import { expect, test } from "vitest";
import * as z from "zod";
import { accounts } from "../functions/accounts/accounts.ts";
import holdFunds from "../functions/accounts/hold-funds.ts";
import collectFee, { bank } from "../functions/gym/collect-fee.ts";
import { fromShopify } from "../functions/providers/shopify.ts";
import { fromSlack } from "../functions/providers/slack.ts";
import { fromTwilio } from "../functions/providers/twilio.ts";

// docs.test.ts runs this in the project that it makes of the manual's snippets.

const FORM = { "content-type": "application/x-www-form-urlencoded" };
function start(trigger) {
  const take = defineCommand({
    name: "take",
    internal: true,
    input: z.looseObject({}),
    triggers: [trigger],
    handle: ({ input, log }) => log("taken", input),
  });
  return testService({ definitions: [take], secrets: { slack: "key", twilio: "key", shopify: "key" } });
}
const logged = async (service) => {
  await service.drain();
  return service.logs.filter(({ data }) => data).map(({ tenant, data }) => [tenant, data]);
};

test("Slack's modal gets an empty reply, and counts once", async () => {
  await using service = await start(fromSlack);
  const body = String(new URLSearchParams({ payload: '{"trigger_id":"1","team":{"id":"T1"},"view":{"id":"V1"}}' }));
  const time = String(Math.floor(service.now / 1000));
  const signature = `v0=${createHmac("sha256", "key").update(`v0:${time}:${body}`).digest("hex")}`;
  const headers = { ...FORM, "X-Slack-Request-Timestamp": time, "X-Slack-Signature": signature };
  for (const _ of [1, 2])
    expect(await service.webhook("/webhooks/slack", { body, headers })).toEqual({ status: 200, body: "" });
  expect((await service.webhook("/webhooks/slack", { body: `${body}&`, headers })).status).toBe(401);
  expect(await logged(service)).toEqual([["T1", { viewId: "V1" }]]);

  const signed = { "x-slack-request-timestamp": Number(time), "x-slack-signature": signature };
  expect(isValidSlackRequest({ signingSecret: "key", body, headers: signed })).toBe(true);
});

test("a text that Twilio's package has signed gets XML, and its query string cannot be changed", async () => {
  await using service = await start(fromTwilio);
  const fields = { MessageSid: "SM1", From: "+15550100", Body: "Grüße & 100% 💪", To: "+15550101" };
  const signature = twilio.getExpectedTwilioSignature(
    "key",
    "https://api.example.com/webhooks/twilio?gym=acme",
    fields,
  );
  const request = {
    body: String(new URLSearchParams(fields)),
    headers: { ...FORM, host: "api.example.com", "X-Twilio-Signature": signature },
  };
  expect(await service.webhook("/webhooks/twilio?gym=acme", request)).toEqual({ status: 200, body: "<Response/>" });
  expect((await service.webhook("/webhooks/twilio?gym=other", request)).status).toBe(401);
  expect(await logged(service)).toEqual([["acme", { from: fields.From, text: fields.Body }]]);
});

test("orders that Shopify's package takes for signed are taken, with long ids and short", async () => {
  await using service = await start(fromShopify);
  const shopify = shopifyApi({
    apiKey: "a",
    apiSecretKey: "key",
    hostName: "localhost",
    apiVersion: Object.values(ApiVersion)[0],
    isEmbeddedApp: false,
    logger: { level: LogSeverity.Error },
  });
  const ids = ["820982911946154508", "450789469"];
  for (const id of ids) {
    const body = `{"id":${id}}`;
    const headers = {
      "X-Shopify-Hmac-Sha256": createHmac("sha256", "key").update(body).digest("base64"),
      ...{
        "X-Shopify-Shop-Domain": "a.myshopify.com",
        "X-Shopify-Topic": "orders/create",
        "X-Shopify-API-Version": "2026-10",
      },
      ...{ "X-Shopify-Event-Id": id, "X-Shopify-Webhook-Id": id },
    };
    expect(
      await shopify.webhooks.validate({ rawBody: body, rawRequest: new Request("http://localhost", { headers }) }),
    ).toMatchObject({ valid: true });
    await service.webhook("/webhooks/shopify", { body, headers });
  }
  expect(await logged(service)).toEqual(ids.map((orderId) => ["a.myshopify.com", { orderId }]));
});

test("another service's command is sent under one key, whatever goes wrong", async () => {
  await testFaults({
    definitions: [collectFee],
    caller: { roles: ["staff"] },
    async scenario(service) {
      const keys = new Set();
      const fetch = async (url, init) => {
        keys.add(new Request(url, init).headers.get("idempotency-key"));
        return Response.json({ accountId: "ada", balanceCents: 100 }, { headers: { "command-id": "withdraw.1" } });
      };
      service.replace(bank, createClient({ url: "http://127.0.0.1:9", token: "t", fetch }));
      return { keys, sent: await service.send(collectFee, { accountId: "ada" }) };
    },
    check: async (service, { keys, sent }) =>
      expect([keys.size, (await service.status(sent)).status]).toEqual([1, "succeeded"]),
  });
});

test("the README's hold gives the money back when it lapses", async () => {
  await using service = await testService({ definitions: [holdFunds], caller: { roles: ["teller"] } });
  await service.seed(accounts, { accountId: "ada", balanceCents: 500 });
  const balance = async () => (await service.get(accounts.key("ada"))).balanceCents;
  await service.send(holdFunds, { accountId: "ada", cents: 200 });
  await service.drain();
  expect(await balance()).toBe(300);
  await service.advance({ days: 8, drain: true });
  expect(await balance()).toBe(500);
});
