import * as fc from "fast-check";
import { defineEntity, defineQuery, readOnly } from "onceward";
import { createClient } from "onceward/client";
import { testService } from "onceward/testing";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { openApiDocument } from "../../infra/openapi/document.ts";
import { erase, survey } from "../../infra/operations/erasure.ts";
import { operatorOf, serviceBeside } from "../support/beside.ts";
import { command, imported } from "../support/definitions.ts";
import { onceward } from "../support/run.ts";
import { until } from "../support/service.ts";
import { openShop } from "../support/shop.ts";
import { useService } from "../support/use-service.ts";

const Note = z.object({ id: z.string(), owner: z.string(), text: z.string().optional() });
const notes = defineEntity({
  name: "notes",
  schema: Note,
  key: ["id"],
  indexes: { all: { sort: "id" }, byText: { partition: ["text"], sort: "id" } },
  unique: { text: ["text"] },
});
const plans = defineEntity({ name: "plans", schema: Note, key: ["id"], shared: true });
const write = command("write", {
  mode: "deferred",
  uses: { notes },
  input: z.object({ id: z.string() }),
  handle: ({ input, tenant, tx }) => tx.notes.put({ ...input, owner: tenant }),
});

test("whatever a caller sends, a definition without these powers touches no other tenant's item", async () => {
  const seen = [];
  // It trusts all that it is sent, and passes it wherever it can go.
  const careless = command("careless", {
    input: z.any(),
    uses: { notes },
    sends: { write: imported(() => write) },
    runs: { write },
    async handle({ input, tenant, tx, send, run }) {
      const { verb, id, text } = input;
      const saw = (items) => seen.push(...items.filter(Boolean).map(({ owner }) => [tenant, owner]));
      saw([await tx.notes.get(id)]);
      saw((await tx.notes.query("all", input, { ...input, cursor: undefined, where: { id: { from: id } } })).items);
      const page = await tx.notes.query("all", {}, { limit: 1 });
      cursors.push(page.cursor);
      if (verb === "page") saw((await tx.notes.query("all", {}, input)).items);
      if (verb === "find") saw((await tx.notes.query("byText", input)).items);
      if (verb === "put") await tx.notes.tryPut({ ...input, id, text, owner: tenant });
      if (verb === "delete") tx.notes.delete(id);
      if (verb === "send") send.write(input, input);
      if (verb === "run") await run.write(input, input);
    },
  });
  const cursors = [];
  await using service = await testService({ definitions: [careless] });
  const victims = ["a#b", "a%23b", "A", "%", "a#"];
  const held = (owner) => ["", "b", "b#c", "c"].map((id) => ({ id, owner, text: id }));
  for (const tenant of victims) {
    await service.as({ tenant }).seed(notes, ...held(tenant));
    await service.as({ tenant }).send(careless, { id: "" });
  }
  const text = fc.oneof(
    fc.constantFrom("", "b", "b#c", "#c", "%23b#c", "a#b#c", "%u", ...victims),
    fc.string({ unit: fc.constantFrom(..."ab#%23c"), maxLength: 6 }),
  );
  const inputs = fc.record({
    verb: fc.constantFrom("page", "find", "put", "delete", "send", "run"),
    id: text,
    text,
    cursor: fc.constantFrom(...cursors),
    tenant: fc.constantFrom(undefined, ...victims),
    _tenant: text,
    _pk: text,
  });
  for (const [tenant, input] of await fc.sample(fc.tuple(fc.constantFrom("a", "a%", "a#b#"), inputs), {
    seed: 1,
    numRuns: 150,
  }))
    await service.as({ tenant }).send(careless, input);
  await service.drain();
  expect(seen.length).toBeGreaterThan(100);
  expect(seen.filter(([tenant, owner]) => tenant !== owner)).toEqual([]);
  for (const tenant of victims)
    expect(await Promise.all(held(tenant).map(({ id }) => service.as({ tenant }).get(notes.key(id))))).toEqual(
      held(tenant),
    );
  expect(service.audit().filter(({ tenant }) => victims.includes(tenant))).toHaveLength(victims.length);
});

test("a shared entity is the same for every tenant, and read-only where it is declared so", async () => {
  const publish = command("publish", {
    uses: { plans },
    handle: ({ tenant, tx }) => tx.plans.put({ id: "gold", owner: tenant }),
  });
  const read = command("read", {
    uses: { plans: readOnly(plans) },
    output: z.unknown(),
    handle: async ({ tx }) => [(await tx.plans.get("gold")).owner, Object.keys(tx.plans)],
  });
  await using service = await testService({ definitions: [publish, read] });
  await service.as({ tenant: "platform" }).send(publish, {});
  expect((await service.send(read, {})).result).toEqual(["platform", ["get", "query"]]);
});

test.each(["sync", "deferred"])(
  "a %s administrator's command acts in the tenant that it names, and the audit shows both",
  async (mode) => {
    const fix = command("fix", {
      mode,
      input: z.object({ org: z.string().trim() }),
      allow: { roles: ["admin"], when: ({ tenant }) => tenant === "platform" },
      acrossTenants: { from: "org" },
      uses: { notes },
      sends: { write: imported(() => write) },
      handle({ tenant, tx, send }) {
        tx.notes.put({ id: "fixed", owner: tenant });
        send.write({ id: "same" });
        send.write({ id: "named" }, { tenant: "third" });
      },
    });
    await using service = await testService({ definitions: [fix], caller: { roles: ["admin"] } });
    expect(await service.as({ tenant: "acme" }).send(fix, { org: "platform" })).toMatchObject({ status: "denied" });
    const admin = service.as({ tenant: "platform" });
    expect(await admin.send(fix, { org: " " })).toMatchObject({ status: "invalid" });
    await admin.send(fix, { org: " acme " });
    await service.drain();
    const owners = [
      ["acme", "fixed"],
      ["acme", "same"],
      ["third", "named"],
      ["platform", "fixed"],
    ].map(async ([tenant, id]) => (await service.as({ tenant }).get(notes.key(id)))?.owner);
    expect(await Promise.all(owners)).toEqual(["acme", "acme", "third", undefined]);
    expect(
      service
        .audit()
        .map(({ name, outcome, callerTenant, tenant }) => `${name} ${outcome} ${callerTenant} ${tenant}`)
        .sort(),
    ).toEqual([
      "fix denied undefined acme",
      "fix succeeded platform acme",
      "write succeeded platform acme",
      "write succeeded platform third",
    ]);
  },
);

test.each([
  [{ allow: "signed-in", acrossTenants: { from: "org" } }, "say who may cross them"],
  [{ acrossTenants: { from: "tenant" } }, "must name a field of the input"],
  [{ route: { method: "GET", path: "/x", headers: { "X-Org": "orgs" } } }, "not a field of the input"],
  [{ route: { method: "GET", path: "/x", headers: { Authorization: "org" } } }, "credentials"],
  [{ route: { method: "GET", path: "/x", responseHeaders: { "Command-Id": String } } }, "not the route's to set"],
])("%j is refused when it is defined", (options, message) => {
  expect(() =>
    defineQuery({
      name: "q",
      allow: "public",
      input: z.object({ org: z.string() }),
      output: z.void(),
      handle() {},
      ...options,
    }),
  ).toThrow(message);
});

describe("the reference service", async () => {
  const service = await useService("reference");

  test("shows anyone an active item of the shop in the path, and nothing else", async () => {
    const shop = await openShop(service, { tea: 3, old: 0 }, { tenant: "a shop/#1" });
    await shop.send("deactivate-item", { sku: "old", reason: "gone" });
    const show = (tenant, sku) => service.request("GET", `/shops/${encodeURIComponent(tenant)}/items/${sku}`);
    expect((await show(shop.tenant, "tea")).body).toEqual({ sku: "tea", name: "tea", priceCents: 450 });
    for (const missing of [await show(shop.tenant, "old"), await show("another", "tea")])
      expect(missing.body.code).toBe("item-not-found");
  });

  test("renames an item only with its current ETag, and a replay has the same one", async () => {
    const shop = await openShop(service);
    await shop.send("create-item", { sku: "tea", name: "Tea", priceCents: 1, barcode: "12345678" });
    const etag = async () => (await shop.call("GET", "/items/tea")).headers.get("etag");
    const rename = (name, match, key) =>
      shop.call("PUT", "/items/tea/name", {
        body: JSON.stringify({ name }),
        headers: { "content-type": "application/json", "if-match": match, "idempotency-key": key },
      });
    const first = await etag();
    const renamed = await rename("Green", `"other", ${first}`, "k");
    expect([renamed.status, renamed.headers.get("etag")]).toEqual([200, await etag()]);
    expect([
      (await rename("Black", first)).status,
      (await rename("Black", `W/${await etag()}`)).status,
      (await rename("Black", '"a,*,b"')).status,
      (await rename("Black")).status,
    ]).toEqual([412, 412, 412, 400]);

    const client = createClient({ url: service.url, token: shop.token });
    const ifMatch = (await client.query("get-item", { sku: "tea" })).headers.etag;
    expect(await client.send("rename-item", { sku: "tea", name: "White", ifMatch })).toEqual({
      status: "succeeded",
      result: expect.objectContaining({ name: "White" }),
    });
    const replayed = await rename("Green", `"other", ${first}`, "k");
    expect([replayed.headers.get("idempotent-replayed"), replayed.headers.get("etag")]).toEqual([
      "true",
      renamed.headers.get("etag"),
    ]);
  });

  test("has its headers and its webhook in OpenAPI, and its powers in the listing", async () => {
    const { paths } = openApiDocument(service.topology.build.manifest, {
      title: "t",
      version: "1",
      server: "/",
      auth: "bearer",
    });
    const { parameters, responses, requestBody } = paths["/items/{sku}/name"].put;
    expect([
      parameters[1],
      Object.keys(responses[200].headers),
      requestBody.content["application/json"].schema.required,
    ]).toMatchObject([{ name: "If-Match", in: "header", required: true }, expect.arrayContaining(["ETag"]), ["name"]]);
    expect(paths["/webhooks/supplier"].post.security).toEqual([]);
    expect((await onceward(["list", "--url", service.url])).stdout).toMatch(
      /close-day +sends into any tenant; reads shared shops[\s\S]*open-shop +writes shared shops[\s\S]*show-item +takes its tenant from "tenant"/,
    );
  });

  test("closes the day when the clock passes its tick, under its own role", async () => {
    const shop = await openShop(service);
    await shop.send("open-shop", {});
    await service.invoke("close-day", { tick: true });
    service.advance(86_400_000);
    await service.invoke("close-day", { tick: true });
    await until(async () => (await service.scan("days")).some(({ _tenant }) => _tenant === shop.tenant));
  });

  test("stores nothing from its webhook while it has no secret", async () => {
    const headers = {
      "webhook-id": "1",
      "webhook-timestamp": String(Math.floor(service.runtime.now() / 1000)),
      "webhook-signature": "v1,AA==",
    };
    expect((await service.request("POST", "/webhooks/supplier", { headers, body: "{}" })).status).toBe(500);
    expect((await service.scan("receipts")).filter(({ _pk }) => _pk.startsWith("restock."))).toEqual([]);
  });
});

test("erasing a tenant takes the work that was sent to act in it, and erasing a caller what they did in others", async () => {
  const note = command("note", {
    allow: { roles: ["support"] },
    acrossTenants: { from: "bank" },
    input: z.object({ bank: z.string() }),
    handle: ({ tx }) => tx.accounts.put({ id: "a", cents: 1 }),
  });
  const plan = command("plan", {
    allow: { roles: ["support"] },
    acrossTenants: true,
    sends: { note: imported(() => note) },
    handle: ({ send }) => void send.note({ bank: "acme" }, { delaySeconds: 3600 }),
  });
  await using service = await serviceBeside(undefined, {
    definitions: [note, plan],
    caller: { id: "ada", tenant: "head", roles: ["support"] },
  });
  const estate = { runtime: operatorOf(service, service.dynamodb), client: service.dynamodb, entities: [] };
  await service.send(plan, {});
  expect((await erase(estate, { tenant: "acme" }, "test", () => {})).erased).toEqual({ "waiting work": 1 });

  await service.send(note, { bank: "globex" });
  const found = async (tenant) => (await survey(estate, { caller: "ada", tenant }, () => {})).found["audit entries"];
  // The first two are the ping and the plan.
  expect([await found("head"), await found("globex")]).toEqual([3, undefined]);
});

describe("an ordered command that takes its tenant from its input", () => {
  const Posting = z.object({ bank: z.string(), account: z.string() });
  const posting = (input) =>
    command("post", {
      mode: "deferred",
      input,
      orderBy: "account",
      acrossTenants: { from: "bank" },
      allow: { roles: ["teller"] },
    });

  test("is not held up by another tenant's message that it denies", async () => {
    const post = posting(Posting);
    const ask = command("ask", {
      input: Posting,
      sends: { post: imported(() => post) },
      handle: ({ input, send }) => void send.post(input),
    });
    await using service = await testService({ definitions: [ask, post] });
    await service.as({ tenant: "other" }).send(ask, { bank: "acme", account: "1" });
    const acme = service.as({ tenant: "acme", roles: ["teller"] });
    const own = await acme.send(post, { bank: "acme", account: "1" });
    await service.drain();
    expect([(await acme.status(own)).status, (await service.failed()).length]).toEqual(["succeeded", 1]);
  });

  test("cannot rewrite that field", () => {
    expect(() => posting(Posting.extend({ bank: z.string().toLowerCase() }))).toThrow('ordered within "bank"');
  });
});
