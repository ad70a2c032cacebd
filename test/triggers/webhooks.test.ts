import { createHmac, randomUUID } from "node:crypto";
import { sign } from "@octokit/webhooks-methods";
import { defineCommand, githubWebhooks, sensitive, standardWebhooks, stripeWebhooks, webhook } from "onceward";
import { testService } from "onceward/testing";
import { Webhook } from "standardwebhooks";
import Stripe from "stripe";
import { afterAll, describe, expect, test } from "vitest";
import * as z from "zod";
import { by, recording } from "../support/faults.ts";
import { times } from "../support/random.ts";
import { onceward } from "../support/run.ts";
import { startService, until } from "../support/service.ts";
import { openShop, tally } from "../support/shop.ts";

const keyOf = (text) => `whsec_${btoa(text.repeat(8))}`;
const [KEY, OLD_KEY] = [keyOf("new"), keyOf("old")];
const seconds = (at) => Math.floor(at / 1000);

/** Each provider's own package signs a request. */
const PROVIDERS = {
  standard: {
    verify: standardWebhooks,
    signed: async (body, { id, key, at }) => ({
      "webhook-id": id,
      "webhook-timestamp": String(seconds(at)),
      "webhook-signature": new Webhook(key).sign(id, new Date(at), body),
    }),
  },
  stripe: {
    verify: stripeWebhooks,
    signed: async (payload, { key, at }) => ({
      "Stripe-Signature": Stripe.webhooks.generateTestHeaderString({ payload, secret: key, timestamp: seconds(at) }),
    }),
  },
  github: {
    verify: githubWebhooks,
    signed: async (body, { id, key }) => ({ "X-GitHub-Delivery": id, "X-Hub-Signature-256": await sign(key, body) }),
  },
};

async function start(options, secret = `${KEY}\n${OLD_KEY}`) {
  const seen = [];
  const take = defineCommand({
    name: "take",
    allow: { roles: ["nobody-has-this"] },
    input: z.object({ amount: z.int().max(100), reference: z.bigint().optional() }),
    triggers: [
      webhook({
        path: "/hook",
        body: z.object({ shop: z.string(), amount: z.int(), reference: z.bigint().optional() }),
        to: ({ body: { shop, ...input } }) => ({ tenant: shop, input }),
        ...options,
      }),
    ],
    handle: ({ input, tenant }) => void seen.push({ tenant, ...input }),
  });
  const service = await testService({ definitions: [take], secrets: secret === null ? {} : { hook: secret } });
  const ran = () => service.drain().then(() => seen);
  const storedNothing = async () =>
    expect([await ran(), service.audit(), await service.failed()]).toEqual([[], [], []]);
  return Object.assign(service, { ran, storedNothing });
}

describe.each(Object.entries(PROVIDERS))("%s", (name, { verify, signed }) => {
  const options = { verify: verify({ secret: "hook" }) };
  const post = async (service, body, { sent = body, headers, ...signing } = {}) => {
    const signature = await signed(body, { id: "evt_1", key: KEY, at: service.now.getTime(), ...signing });
    return service.webhook("/hook", {
      body: sent,
      headers: { "content-type": "application/json", ...signature, ...headers },
    });
  };
  const BODY = '{ "id": "evt_1",  "shop": "café", "amount": 5 }\n';

  test("ten copies at once take effect once, and so does a redelivery with another body or the old key", async () => {
    await using service = await start(options);
    const answers = await Promise.all(times(10, () => post(service, BODY)));
    answers.push(await post(service, BODY.replace("5", "6"), { key: OLD_KEY }));
    expect(tally(answers.map(({ status }) => status))).toEqual({ 200: 11 });
    expect([await service.ran(), await service.failed()]).toEqual([[{ tenant: "café", amount: 5 }], []]);
    expect(service.audit()).toMatchObject([{ caller: "webhook:/hook", tenant: "café", outcome: "succeeded" }]);
  });

  test("a changed byte, another key, no signature, or an old or future time stores nothing", async () => {
    await using service = await start(options);
    const late = name === "github" ? [] : [-301_000, 302_000].map((ms) => ({ at: service.now.getTime() + ms }));
    for (const change of [{ sent: BODY.replace("5", "6") }, { sent: BODY.trim() }, { key: keyOf("bad") }, ...late])
      expect((await post(service, BODY, change)).status).toBe(401);
    expect((await service.webhook("/hook", { body: BODY })).status).toBe(401);
    await service.storedNothing();
  });

  test.each([null, "", " \n"])(
    "with the secret %j it stores nothing, and the provider is to try again",
    async (secret) => {
      await using service = await start(options, secret);
      expect((await post(service, BODY)).status).toBe(500);
      await service.storedNothing();
    },
  );

  test("no field that the schema ignores is a reason to refuse, and a long id that it wants is exact", async () => {
    await using service = await start(options);
    const ignored = `"big":123456789012345678,"twice":1,"twice":2,"half":"\\ud800","deep":${"[".repeat(60)}${"]".repeat(60)},"pad":"${"x".repeat(300_000)}"`;
    await post(service, `{"id":"evt_1","shop":"s","amount":1,"reference":987654321098765433,${ignored}}`);
    expect(await service.ran()).toEqual([{ tenant: "s", amount: 1, reference: 987654321098765433n }]);
  });
});

/** A provider of the user's own, which signs the body alone. */
const own = {
  secret: "hook",
  isSigned: ({ body, headers, key, equal }) =>
    equal(headers["x-mac"] ?? "", createHmac("sha1", key).update(body).digest("hex")),
  eventId: ({ body }) => body?.event,
};
const postOwn = (service, body, type = "application/json") =>
  service.webhook("/hook", {
    body,
    headers: { "Content-Type": type, "X-Mac": createHmac("sha1", KEY).update(body).digest("hex") },
  });

test("a form is read by the schema, and GitHub's JSON is found inside one", async () => {
  await using service = await start({ verify: own });
  await postOwn(service, "event=1&shop=a+b%26c&amount=7&junk=%ff&junk=2", "application/x-www-form-urlencoded");
  expect(await service.ran()).toEqual([{ tenant: "a b&c", amount: 7 }]);
  await using github = await start({ verify: githubWebhooks({ secret: "hook" }) });
  const body = String(new URLSearchParams({ payload: '{"shop":"s","amount":2}' }));
  await github.webhook("/hook", {
    body,
    headers: {
      "content-type": "application/x-www-form-urlencoded",
      ...(await PROVIDERS.github.signed(body, { id: "1", key: KEY })),
    },
  });
  expect(await github.ran()).toEqual([{ tenant: "s", amount: 2 }]);
});

test("an event of no interest and a handshake get 200 and cost no write", async () => {
  await using service = await start({
    verify: own,
    when: ({ body }) => body.type === "paid",
    handshake: ({ body, query, keys }) =>
      keys.includes(query.token) ? query.challenge : body?.challenge && { challenge: body.challenge },
  });
  expect(await postOwn(service, '{"type":"viewed"}')).toEqual({ status: 200, body: '{"status":"ignored"}' });
  expect(await postOwn(service, '{"challenge":"c"}')).toEqual({ status: 200, body: '{"challenge":"c"}' });
  const get = (token) =>
    service.webhook(`/hook?${new URLSearchParams({ token, challenge: "<b>" })}`, { method: "GET" });
  expect([await get(KEY), (await get("guess")).status]).toEqual([{ status: 200, body: "<b>" }, 401]);
  await service.storedNothing();
});

test.each([
  ['{"event":1,"shop":"s","amount":"five"}', "#/amount"],
  ['{"event":1,"shop":"s","amount":101}', "#/amount"],
  ['{"event":1,"shop":"","amount":1}', '"tenant"'],
  ['{"shop":"s","amount":1}', '"key"'],
  ["not json", "malformed"],
])("the signed event %s is kept as failed, once, with its body", async (body, reason) => {
  await using service = await start({ verify: own });
  for (const _ of [1, 2]) expect(await postOwn(service, body)).toEqual({ status: 200, body: '{"status":"failed"}' });
  expect(await service.failed()).toMatchObject([
    { body, caller: "webhook:/hook", error: expect.stringContaining(reason) },
  ]);
});

describe("while the trigger has a bug", () => {
  const BODY = '{"shop":"s","amount":5}';
  const post = (service, headers) =>
    service.webhook("/hook", {
      body: BODY,
      headers: { ...headers, "X-Mac": createHmac("sha1", KEY).update(BODY).digest("hex") },
    });

  test.each([
    ["a header", "x-event", { eventId: ({ headers }) => headers["x-event"] }],
    [
      "a header that is not kept",
      "x-idempotency-token",
      { eventId: ({ headers }) => `e:${headers["x-idempotency-token"]}` },
    ],
    ["a key that `to` takes from a header", "x-key", {}],
  ])("events with one body, told apart by %s, are each kept once and take effect once", async (_, header, verifier) => {
    let isFixed = false;
    await using service = await start({
      verify: { ...own, ...verifier },
      to: ({ body, headers }) => ({ tenant: isFixed ? body.shop : body.no.shop, input: body, key: headers["x-key"] }),
    });
    for (const id of ["1", "2", "3", "1"]) await post(service, { [header]: id });
    const failed = await service.failed();
    isFixed = true;
    for (const { id } of failed) await service.replay(id);
    await service.drain();
    for (const id of ["3", "4"]) await post(service, { [header]: id });
    expect([failed.length, (await service.ran()).length, await service.failed()]).toEqual([3, 4, []]);
  });
});

test("an event that asks for several commands adds none when it comes again with more, or with fewer", async () => {
  await using service = await start({
    verify: own,
    body: z.object({ amounts: z.array(z.int()) }),
    to: ({ body }) => body.amounts.map((amount) => ({ tenant: "s", input: { amount } })),
  });
  for (const [event, amounts] of [
    [1, [1]],
    [1, [9, 1]],
    [2, [2, 3]],
    [2, [2, 3, 9, 9]],
    [2, [9]],
  ])
    expect((await postOwn(service, JSON.stringify({ event, amounts }))).body).toContain("accepted");
  expect((await service.ran()).map(({ amount }) => amount).sort()).toEqual([1, 2, 3]);
});

test("where the input names the tenant, one tenant's key does not stand for another's", async () => {
  const Invoice = z.object({ shop: z.string(), invoice: z.string() });
  const pay = defineCommand({
    name: "pay",
    internal: true,
    acrossTenants: { from: "shop" },
    input: Invoice,
    triggers: [
      webhook({ path: "/hook", verify: own, body: Invoice, to: ({ body }) => ({ input: body, key: body.invoice }) }),
    ],
    handle() {},
  });
  await using service = await testService({ definitions: [pay], secrets: { hook: KEY } });
  for (const shop of ["acme", "globex", "acme"]) await postOwn(service, JSON.stringify({ shop, invoice: "1001" }));
  await service.drain();
  expect(
    service
      .audit()
      .map(({ tenant }) => tenant)
      .sort(),
  ).toEqual(["acme", "globex"]);
});

test("a failed body that may hold a secret is withheld, and so is an error that may quote it", async () => {
  await using service = await start({
    verify: own,
    body: z.object({ card: sensitive(z.string()) }),
    to({ body }) {
      throw new Error(body.card);
    },
  });
  await postOwn(service, '{"event":1,"card":"4242424242424242"}');
  expect(await service.failed()).toHaveLength(1);
  expect(JSON.stringify([await service.failed(), service.logs, service.audit()])).not.toContain("42424242");
});

test("a verifier that is async lets nothing in", async () => {
  await using service = await start({ verify: { ...own, isSigned: async () => false } });
  expect((await postOwn(service, "{}")).status).toBe(401);
});

describe("the reference service's supplier webhook", async () => {
  const service = await startService("reference", undefined, { ONCEWARD_SECRET_SUPPLIER_WEBHOOK: KEY });
  afterAll(() => service.stop());
  const post = async (event, { id = randomUUID(), at = Date.now() } = {}) => {
    const body = JSON.stringify(event);
    return service.request("POST", "/webhooks/supplier", {
      body,
      headers: await PROVIDERS.standard.signed(body, { id, key: KEY, at }),
    });
  };

  test("restocks once for ten copies, with no token, and touches no table for a late one", async () => {
    const shop = await openShop(service, { tea: 0 });
    const event = { shop: shop.tenant, sku: "tea", quantity: 4, lorry: { plate: "B-1" } };
    const wire = recording(by("restock"));
    service.setWire(wire);
    expect([(await post(event, { at: Date.now() - 600_000 })).body.code, wire.calls]).toEqual([
      "invalid-signature",
      [],
    ]);
    expect(tally((await Promise.all(times(10, () => post(event, { id: "one" })))).map(({ status }) => status))).toEqual(
      { 200: 10 },
    );
    await until(async () => (await shop.onHand("tea")) > 0 && (await service.isDrained("restock")));
    expect([
      await shop.onHand("tea"),
      (await service.audit(shop.tenant)).filter(({ name }) => name === "restock"),
    ]).toMatchObject([4, [{ caller: "webhook:/webhooks/supplier" }]]);
  });

  test("can be fired by hand, and a misfit is listed as failed", async () => {
    const shop = await openShop(service, { tea: 0 });
    const cli = (...words) => onceward([...words, "--url", service.url]);
    expect(
      (await cli("fire", "restock", JSON.stringify({ shop: shop.tenant, sku: "tea", quantity: 2 }))).stdout,
    ).toMatch(/^succeeded {2}\{"sku":"tea","onHand":2\}/);
    await post({ shop: shop.tenant, sku: "tea", quantity: "many" });
    expect(JSON.parse((await cli("failed", "--json")).stdout)).toMatchObject([
      { name: "restock", body: expect.stringContaining("many") },
    ]);
  });
});

test("a secret's value in place of its name is refused, and not repeated", () => {
  const given = { path: "/hook", verify: standardWebhooks({ secret: "whsec_c2VjcmV0" }), body: z.any(), to() {} };
  expect(() => webhook(given)).toThrow(/^(?!.*whsec_).*not its value/);
});
