import { describe, expect, test } from "vitest";
import { openShop } from "../support/shop.ts";
import { useService } from "../support/use-service.ts";

const service = await useService("reference");
const key = (value) => ({ "idempotency-key": value });
const TEA = { sku: "tea", quantity: 2 };

describe("answers", () => {
  test("a success is 200 with the output, or 204 with none, and carries its ids", async () => {
    const shop = await openShop(service, { tea: 1 });
    const answer = await shop.send("check-in-stock", TEA, { "correlation-id": "from the caller" });
    expect([answer.status, answer.body, answer.headers.get("correlation-id")]).toEqual([
      200,
      { sku: "tea", onHand: 3 },
      "from the caller",
    ]);
    expect(answer.headers.get("command-id")).toMatch(/^check-in-stock\.[\w-]{22}$/);
    expect(await shop.send("deactivate-item", { sku: "tea", reason: "gone" })).toMatchObject({ status: 204, text: "" });
  });

  test("a rejection has its declared status and code", async () => {
    const shop = await openShop(service, { tea: 1 });
    const answer = await shop.send("check-out-stock", TEA);
    expect(answer.headers.get("content-type")).toBe("application/problem+json");
    expect(answer.body).toEqual({
      type: "urn:onceward:rejection:insufficient-stock",
      title: "Insufficient stock",
      status: 409,
      code: "insufficient-stock",
    });
    expect((await shop.send("check-out-stock", { ...TEA, sku: "none" })).body).toMatchObject({
      status: 404,
      code: "item-not-found",
    });
  });

  test("invalid input lists every fault, is logged, and leaves no receipt or audit entry", async () => {
    const shop = await openShop(service);
    const answer = await shop.send("check-in-stock", { sku: "a b", quantty: 1 }, key("k"));
    expect(answer.body).toMatchObject({ status: 400, code: "invalid-input" });
    expect(answer.body.errors.map(({ pointer }) => pointer)).toEqual(["#/sku", "#/quantity", "#/quantty"]);
    expect([await service.receipts(shop.tenant), await service.audit(shop.tenant)]).toEqual([[], []]);
    await expect
      .poll(() => service.logs.find(({ line }) => line.includes(answer.headers.get("command-id")))?.line)
      .toContain('"outcome":"invalid"');
  });

  test("a denial comes before validation, is audited, and leaves no receipt", async () => {
    const buyer = await service.as({ sub: "bob", roles: [] });
    expect((await buyer.send("check-in-stock", { nonsense: true })).body).toMatchObject({
      status: 403,
      code: "forbidden",
    });
    expect(await service.audit(buyer.tenant)).toMatchObject([
      { outcome: "denied", caller: "bob", name: "check-in-stock" },
    ]);
    expect(await service.receipts(buyer.tenant)).toEqual([]);
  });

  test("an audit entry says who did what, when, and how it went", async () => {
    const shop = await openShop(service, { tea: 0 });
    const before = Date.now();
    const { headers } = await shop.send("check-in-stock", TEA);
    const entry = (await service.audit(shop.tenant)).find(({ id }) => id === headers.get("command-id"));
    expect(entry).toMatchObject({
      caller: "ada",
      input: JSON.stringify(TEA),
      outcome: "succeeded",
      attempts: 1,
      via: "http",
      correlationId: headers.get("correlation-id"),
      durationMs: expect.any(Number),
    });
    expect(entry.at).toBeGreaterThanOrEqual(before);
  });

  test("a REST route joins its path to the input, and answers 201 with a Location", async () => {
    const shop = await openShop(service);
    const put = (body) =>
      shop.call("PUT", "/items/tea", { headers: { "content-type": "application/json" }, body: JSON.stringify(body) });
    expect((await put({ sku: "other", name: "Tea", priceCents: 1 })).body.errors).toEqual([
      { pointer: "#/sku", detail: "This differs from the value in the path." },
    ]);
    const created = await put({ name: "Tea", priceCents: 1 });
    expect([created.status, created.headers.get("location")]).toEqual([201, "/items/tea"]);
    expect((await shop.call("GET", "/items/tea")).body).toEqual({
      sku: "tea",
      name: "Tea",
      priceCents: 1,
      onHand: 0,
      active: true,
    });
  });

  test("a name may be 200 characters of any kind, and no more", async () => {
    const shop = await openShop(service);
    const create = async (length) =>
      (await shop.send("create-item", { sku: `s${length}`, name: "😀".repeat(length), priceCents: 1 })).status;
    expect([await create(200), await create(201)]).toEqual([200, 400]);
  });
});

describe("Idempotency-Key", () => {
  test("a replay has the first status and body, for a rejection too", async () => {
    const shop = await openShop(service, { tea: 1 });
    const first = await shop.send("check-out-stock", TEA, key("k"));
    await shop.send("check-in-stock", TEA);
    const again = await shop.send("check-out-stock", TEA, key("k"));
    expect([again.status, again.text, again.headers.get("idempotent-replayed")]).toEqual([409, first.text, "true"]);
    expect(again.headers.get("command-id")).toBe(first.headers.get("command-id"));
  });

  test("quotes, key order and white space make no difference, and other input is 422", async () => {
    const shop = await openShop(service, { tea: 0 });
    await shop.send("check-in-stock", TEA, key("k"));
    const respelled = await shop.call("POST", "/commands/check-in-stock", {
      headers: { ...key('"k"'), "content-type": "application/json" },
      body: '{ "quantity": 2.0,\r\n "sku": "t\\u0065a" }',
    });
    expect(respelled.headers.get("idempotent-replayed")).toBe("true");
    expect((await shop.send("check-in-stock", { ...TEA, quantity: 3 }, key("k"))).body).toMatchObject({
      status: 422,
      code: "idempotency-key-reused",
    });
    expect(await shop.onHand("tea")).toBe(2);
  });

  test("it is scoped to the caller and the command", async () => {
    const shop = await openShop(service, { tea: 0 });
    await shop.send("check-in-stock", TEA, key("k"));
    await (await shop.other({ sub: "bob" })).send("check-in-stock", TEA, key("k"));
    await shop.send("check-out-stock", { ...TEA, quantity: 1 }, key("k"));
    expect(await shop.onHand("tea")).toBe(3);
  });

  test.each([
    ["x".repeat(255), 200],
    ["x".repeat(256), 400],
    ['""', 400],
    ["a,b", 400],
    ['"a,b"', 200],
    ['"a","a"', 400],
  ])("case %# is answered as it should be", async (value, status) => {
    const shop = await openShop(service, { tea: 0 });
    expect((await shop.send("check-in-stock", TEA, key(value))).status).toBe(status);
  });
});

describe("a deferred command", () => {
  test("goes from 202 to succeeded, and a replay gives its status now", async () => {
    const shop = await openShop(service, { tea: 0 });
    const accepted = await shop.send("restock", TEA, key("k"));
    const id = accepted.headers.get("command-id");
    expect([accepted.status, accepted.body]).toEqual([202, { id, command: "restock", status: "queued" }]);
    const done = { id, command: "restock", status: "succeeded", result: { sku: "tea", onHand: 2 } };
    expect(await shop.final(accepted)).toEqual(done);
    const again = await shop.send("restock", TEA, key("k"));
    expect([again.status, again.body, again.headers.get("idempotent-replayed")]).toEqual([202, done, "true"]);
    expect((await shop.send("restock", { ...TEA, quantity: 9 }, key("k"))).status).toBe(422);
  });

  test("is validated and authorized before it is accepted", async () => {
    const shop = await openShop(service);
    expect((await shop.send("restock", { sku: "tea" })).status).toBe(400);
    expect((await (await shop.other({ roles: [] })).send("restock", TEA)).status).toBe(403);
    expect(await service.receipts(shop.tenant)).toEqual([]);
  });

  test("shows its status to its sender and its tenant's operators only", async () => {
    const shop = await openShop(service);
    const accepted = await shop.send("restock", TEA);
    expect(await shop.final(accepted)).toMatchObject({
      status: "rejected",
      problem: { code: "item-not-found", status: 404 },
    });
    const statusFor = async (who, method = "GET") =>
      (await (await shop.other(who)).call(method, accepted.headers.get("location"))).status;
    expect(await statusFor({ sub: "olga", roles: ["operator"] })).toBe(200);
    expect(await statusFor({ sub: "bob" })).toBe(404);
    expect(await statusFor({ sub: "bob" }, "DELETE")).toBe(404);
    expect(await statusFor({ tenant: "elsewhere", roles: ["operator"] })).toBe(404);
    expect((await shop.call("GET", `/commands/restock/${"x".repeat(3000)}`)).status).toBe(404);
  });

  test("with Prefer: wait, answers as a synchronous one would", async () => {
    const shop = await openShop(service, { tea: 0 });
    const answer = await shop.send("restock", TEA, { prefer: "respond-async, wait=600" });
    expect([answer.status, answer.body]).toEqual([200, { sku: "tea", onHand: 2 }]);
    expect(answer.headers.get("preference-applied")).toMatch(/^wait=[1-9]$/);
    expect((await shop.send("restock", { ...TEA, sku: "none" }, { prefer: "wait=9" })).body).toMatchObject({
      status: 404,
      code: "item-not-found",
    });
    expect((await shop.send("restock", TEA, { prefer: "wait=0" })).status).toBe(202);
  });
});

test("while the maintenance switch is on, new commands wait, and finished ones are still replayed", async () => {
  const shop = await openShop(service, { tea: 0 });
  await shop.send("check-in-stock", TEA, key("before"));
  service.redeploy({ MAINTENANCE: "on" });
  const refused = await shop.send("check-in-stock", TEA, key("during"));
  expect([refused.status, refused.body.code, refused.headers.get("retry-after")]).toEqual([503, "unavailable", "60"]);
  expect((await shop.send("check-in-stock", TEA, key("before"))).status).toBe(200);
  const accepted = await shop.send("restock", TEA);
  await expect
    .poll(async () => (await service.receipts(shop.tenant)).find(({ _pk }) => _pk === accepted.body.id).lastError)
    .toMatch(/maintenance/);
  expect(await shop.onHand("tea")).toBe(2);

  service.redeploy({ MAINTENANCE: "off" });
  expect((await shop.send("check-in-stock", TEA, key("during"))).status).toBe(200);
  service.advance(61_000);
  await service.sweep();
  expect(await shop.final(accepted)).toMatchObject({ status: "succeeded", result: { onHand: 6 } });
});
