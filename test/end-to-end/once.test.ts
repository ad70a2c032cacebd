import { DeleteItemCommand, PutItemCommand } from "@aws-sdk/client-dynamodb";
import { describe, expect, test } from "vitest";
import { errorReply } from "../../infra/local/services/replies.ts";
import * as faults from "../support/faults.ts";
import { by, isCommit, isRead, isTransaction, recording, when } from "../support/faults.ts";
import { times } from "../support/random.ts";
import { openShop, tally } from "../support/shop.ts";
import { useService } from "../support/use-service.ts";

const service = await useService("reference");
const KEY = { "idempotency-key": "k" };
const FIVE = { sku: "tea", quantity: 5 };
const checkIns = async ({ tenant }) => (await service.audit(tenant)).filter(({ name }) => name === "check-in-stock");
const commits = by("check-in-stock", isTransaction);

describe("under concurrency", () => {
  test("50 requests with one key change the stock once", async () => {
    const shop = await openShop(service, { tea: 0 });
    const answers = await Promise.all(times(50, () => shop.send("check-in-stock", FIVE, KEY)));
    expect(tally(answers.map(({ status, text }) => `${status} ${text}`))).toEqual({
      '200 {"sku":"tea","onHand":5}': 50,
    });
    expect(tally(answers.map(({ headers }) => headers.get("idempotent-replayed")))).toEqual({ null: 1, true: 49 });
    expect(await shop.onHand("tea")).toBe(5);
    expect(await checkIns(shop)).toHaveLength(1);
  });

  test("40 check-outs from a stock of 25 give 25 successes and 15 rejections", async () => {
    const shop = await openShop(service, { tea: 25 });
    const answers = await Promise.all(times(40, () => shop.send("check-out-stock", { sku: "tea", quantity: 1 })));
    expect(tally(answers.map(({ status, body }) => body.code ?? status))).toEqual({
      200: 25,
      "insufficient-stock": 15,
    });
    expect(await shop.onHand("tea")).toBe(0);
  });

  test("racing creations of an absent item make one", async () => {
    const shop = await openShop(service);
    const answers = await Promise.all(
      times(8, (n) => shop.send("create-item", { sku: "tea", name: `Tea ${n}`, priceCents: n })),
    );
    expect(tally(answers.map(({ status }) => status))).toEqual({ 200: 1, 409: 7 });
  });

  test("a rejection that rested on stale data is not stored", async () => {
    const shop = await openShop(service, { tea: 0 });
    const restockFirst = async (_call, forward) => (await shop.send("check-in-stock", FIVE)) && forward();
    service.setWire(when(by("check-out-stock", isTransaction), restockFirst));
    expect((await shop.send("check-out-stock", FIVE)).body).toEqual({ sku: "tea", onHand: 0 });
  });

  test("an item that was deleted and made again counts as changed", async () => {
    const shop = await openShop(service, { tea: 0 });
    const recreate = async (_call, forward) => {
      await service.dynamodb.send(
        new DeleteItemCommand({ TableName: service.tables.items, Key: { _pk: { S: `${shop.tenant}#tea` } } }),
      );
      await shop.send("create-item", { sku: "tea", name: "New tea", priceCents: 1 });
      return forward();
    };
    service.setWire(when(commits, recreate));
    await shop.send("check-in-stock", FIVE);
    expect((await shop.query("get-item", { sku: "tea" })).body).toMatchObject({ name: "New tea", onHand: 5 });
  });
});

describe("when the function is killed", () => {
  test.each(["killBefore", "killAfter"])(
    "%s its commit, sending again leaves one effect and one success",
    async (fault) => {
      const shop = await openShop(service, { tea: 0 });
      service.setWire(when(commits, fault === "killAfter" ? faults.killAfter : faults.killBefore));
      expect((await shop.send("check-in-stock", FIVE, KEY)).status).toBe(500);
      const again = await shop.send("check-in-stock", FIVE, KEY);
      expect([again.status, again.headers.has("idempotent-replayed")]).toEqual([200, fault === "killAfter"]);
      expect(await shop.onHand("tea")).toBe(5);
      expect(await checkIns(shop)).toMatchObject([{ outcome: "succeeded" }]);
    },
  );

  test("a sequence goes on from the step that it had reached", async () => {
    const shop = await openShop(service);
    const input = { sku: "cup", name: "Cup", priceCents: 1, quantity: 7 };
    service.setWire(when(by("launch-item", isTransaction), faults.killAfter));
    expect((await shop.send("launch-item", input, KEY)).status).toBe(500);
    expect((await shop.send("launch-item", { ...input, quantity: 8 }, KEY)).status).toBe(422);
    expect((await shop.send("launch-item", input, KEY)).body.steps).toEqual([
      { command: "create-item", status: "succeeded", result: { sku: "cup", onHand: 0 } },
      { command: "check-in-stock", status: "succeeded", result: { sku: "cup", onHand: 7 } },
    ]);
    expect(tally((await service.audit(shop.tenant)).map(({ name }) => name))).toEqual({
      "create-item": 1,
      "check-in-stock": 1,
      "launch-item": 1,
    });
  });
});

describe("a request with no key takes effect once", () => {
  test.each([
    ["its commit's response is lost", commits, faults.lostResponse],
    ["its commit lands and then answers 500", commits, faults.errorAfterLanding],
    ["its commit answers 500 without landing", commits, faults.serverError],
    ["its commit is throttled", commits, faults.throttled],
    ["its read is throttled", by("check-in-stock", isRead), faults.throttled],
    ["its read leaves keys unprocessed", by("check-in-stock", isRead), faults.unprocessedKeys],
    ...["TransactionConflict", "ThrottlingError", "ProvisionedThroughputExceeded"].map((code) => [
      `it is cancelled with ${code}`,
      commits,
      faults.cancelled(code),
    ]),
  ])("when %s", async (_when, matches, fault) => {
    const shop = await openShop(service, { tea: 0 });
    const wire = when(matches, fault);
    service.setWire(wire);
    const answer = await shop.send("check-in-stock", FIVE);
    expect([wire.hits, answer.status, answer.body.onHand, answer.headers.has("idempotent-replayed")]).toEqual([
      1,
      200,
      5,
      false,
    ]);
    expect(await shop.onHand("tea")).toBe(5);
    expect(await checkIns(shop)).toHaveLength(1);
  });

  test.each(["before", "after"])("when a commit that timed out lands %s its retry's", async (order) => {
    const shop = await openShop(service, { tea: 0 });
    let land;
    service.setWire(async (call, forward) => {
      if (!commits(call)) return forward();
      if (!land) return new Promise(() => (land = forward));
      const late = order === "before" && (await land());
      const reply = await forward();
      expect([(late || (await land())).status, reply.status].sort()).toEqual([200, 400]);
      return reply;
    });
    expect((await shop.send("check-in-stock", FIVE)).body).toEqual({ sku: "tea", onHand: 5 });
    expect(await shop.onHand("tea")).toBe(5);
    expect(await checkIns(shop)).toHaveLength(1);
  });
});

test.each(["ValidationError", "ItemCollectionSizeLimitExceeded"])(
  "a transaction cancelled with %s is not tried again",
  async (code) => {
    const shop = await openShop(service, { tea: 0 });
    const wire = when(commits, faults.cancelled(code), 99);
    service.setWire(wire);
    expect([(await shop.send("check-in-stock", FIVE)).status, wire.hits]).toEqual([500, 1]);
    expect(await checkIns(shop)).toMatchObject([{ outcome: "error" }]);
  },
);

test("a duplicate gets the first outcome even if DynamoDB reports only one of the failed conditions", async () => {
  const shop = await openShop(service, { tea: 0 });
  const overtake = async (_call, forward) => {
    await shop.send("check-in-stock", FIVE, KEY);
    const reply = await forward();
    const { CancellationReasons, ...rest } = JSON.parse(reply.body);
    const onlyItem = CancellationReasons.map((reason) => (reason.Item?.sku ? reason : { Code: "None" }));
    return { ...reply, body: JSON.stringify({ ...rest, CancellationReasons: onlyItem }) };
  };
  service.setWire(when(commits, overtake));
  expect((await shop.send("check-in-stock", FIVE, KEY)).body.onHand).toBe(5);
  expect(await shop.onHand("tea")).toBe(5);
});

test("accepting is tried again when another transaction holds the receipt", async () => {
  const shop = await openShop(service, { tea: 0 });
  service.setWire(
    when(by("restock", isCommit), async () => errorReply("dynamodb", 400, "TransactionConflictException", "injected")),
  );
  expect(await shop.final(await shop.send("restock", FIVE))).toMatchObject({
    status: "succeeded",
    result: { onHand: 5 },
  });
});

test("a receipt that is past its TTL, but not yet deleted, still answers duplicates", async () => {
  const shop = await openShop(service, { tea: 0 });
  const wire = recording(commits);
  service.setWire(wire);
  await shop.send("check-in-stock", FIVE, KEY);
  const { Item, TableName } = JSON.parse(wire.calls[0].body).TransactItems.find(
    ({ Put }) => Put.TableName === service.tables.receipts,
  ).Put;
  expect(Number(Item.expiresAt.N) - Date.now() / 1000).toBeCloseTo(30 * 86_400, -3);
  await service.dynamodb.send(
    new PutItemCommand({ TableName, Item: { ...Item, expiresAt: { N: String(Math.floor(Date.now() / 1000) - 1e9) } } }),
  );
  expect((await shop.send("check-in-stock", FIVE, KEY)).headers.get("idempotent-replayed")).toBe("true");
});
