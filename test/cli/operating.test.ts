import { join } from "node:path";
import { afterAll, describe, expect, test } from "vitest";
import { asDeployed } from "../support/deployed.ts";
import { ROOT, scratchProject } from "../support/paths.ts";
import { onceward, run } from "../support/run.ts";
import { until } from "../support/service.ts";
import { openShop, orderOf } from "../support/shop.ts";
import { useService } from "../support/use-service.ts";

const service = await useService("reference");
const cli = (...args) => onceward([...args, "--url", service.url]);
const json = async (...args) => JSON.parse((await cli(...args, "--json")).stdout);
const ONE = '{"sku":"tea","quantity":1}';

test("an order paid with tok_unavailable shows under failed; replay finishes it, and the gateway sees one token", async () => {
  const shop = await openShop(service, { tea: 1 });
  const placed = await shop.send("create-order", orderOf({ tea: 1 }, "tok_unavailable"));
  await until(async () => (await service.receipts(shop.tenant)).some(({ status }) => status === "failed"));
  const listed = await cli("failed");
  expect(listed.stdout).toMatch(/charge-order\.\S+ .* 4 +\(withheld\) +Error: the example gateway is down/);
  const [{ id, body }] = await json("failed", "--reveal");
  expect(body).toContain("tok_unavailable");
  expect(await cli("status", id)).toMatchObject({ code: 1, stdout: expect.stringMatching(/status +failed/) });

  const [{ token }] = (await json("failed"))[0].calls;
  expect(listed.stdout).toMatch(new RegExp(`begun +charge +${token}`));
  expect(await cli("settle", id, "--note", "not charged")).toMatchObject({ code: 0, stdout: `${id}  settled\n` });
  expect(await json("audit", "--outcome", "settled")).toMatchObject([
    { id, reason: expect.stringMatching(`not charged.*${token}`) },
  ]);

  service.redeploy({ EXAMPLE_GATEWAY: "recovered" });
  expect(await cli("replay", "--command", "charge-order")).toMatchObject({ code: 0, stdout: `${id}  replayed\n` });
  await expect.poll(async () => (await shop.order(placed.body.orderId)).history.length).toBe(2);
  expect(await cli("replay", id)).toMatchObject({ code: 1, stdout: `${id}  it is succeeded, not failed\n` });
  const charges = service.logs.map(({ line }) => line).filter((line) => line.startsWith("example gateway"));
  expect([charges.length, new Set(charges).size]).toEqual([5, 1]);

  const { stdout } = await cli("trace", placed.headers.get("correlation-id"));
  expect(stdout).toMatch(/create-order\S+ \(command\) +succeeded.*\n├─ reserve-stock\S+ \(inner\)/);
  expect(stdout).toMatch(
    /charge-order.*error > error > error > error > failed > settled > replayed > succeeded.*\n│ {2}└─ order-paid.*\n│ {5}└─ keep-history/,
  );
  expect((await cli("trace", id)).stdout).toBe(stdout);
  expect(stdout).toMatch(
    /create-order.* by (\S+)\n.*reserve-stock.* by \1\n.*charge-order.* by the service for \1, then /s,
  );
  const charged = ["audit", "--tenant", shop.tenant, "--command", "charge-order", "--outcome", "succeeded"];
  expect((await cli(...charged)).stdout).toContain("the service for ");
  expect((await cli(...charged, "--format", "csv")).stdout).toMatch(/,onBehalf\r\n.*,true\r\n$/);
  expect((await cli("history", "orders", placed.body.orderId, "--tenant", shop.tenant)).stdout).toMatch(
    /charge-order\S+ +the service for (\S+) .*\n.*create-order\S+ +\1 /,
  );
});

test("discard gives up on failed work", async () => {
  await service.deliver("restock", ["junk \u001b[2J"]);
  expect((await cli("failed")).stdout).toContain("junk \\u001b[2J");
  expect((await cli("discard", "--command", "restock")).code).toBe(0);
  expect(await json("failed")).toEqual([]);
});

test("send waits for either mode, reads files and standard input, and exits 1 on anything but success", async () => {
  const { tenant } = await openShop(service, { tea: 0 });
  const as = ["--tenant", tenant, "--roles", "staff"];
  using project = scratchProject({ "input.json": Buffer.from(`\ufeff${ONE}\r\n`, "utf16le") });
  expect(await json("send", "restock", `@${join(project.path, "input.json")}`, ...as)).toMatchObject({
    status: "succeeded",
    result: { onHand: 1 },
  });
  expect((await onceward(["send", "check-in-stock", "-", "--url", service.url, ...as], { input: ONE })).stdout).toMatch(
    /^succeeded {2}\{"sku":"tea","onHand":2\}/,
  );
  expect(await cli("send", "get-item", '{"sku":"none"}', ...as)).toMatchObject({
    code: 1,
    stdout: "rejected  item-not-found\n",
  });
  expect(await cli("send", "restock", ONE)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^(No answer yet\..*\n)?onceward: forbidden: This needs the role staff\.\n$/),
  });
  expect(await cli("send", "restok", ONE)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('did you mean "restock"'),
  });
  const { id } = await json("send", "restock", ONE, "--deliver-at", "2h", ...as);
  expect(await json("status", id)).toMatchObject({ status: "scheduled", caller: "cli" });
});

test("audit searches by command, caller, tenant, outcome and time", async () => {
  const shop = await openShop(service, { tea: 1 });
  const middle = new Date().toISOString();
  const odd = await shop.other({ sub: "o'brien :x #y", roles: [] });
  await odd.send("check-in-stock", {});
  const names = async (...filter) =>
    (await json("audit", "--tenant", shop.tenant, ...filter)).map(({ name, outcome }) => `${name} ${outcome}`);
  expect(await names()).toEqual(["check-in-stock denied", "check-in-stock succeeded", "create-item succeeded"]);
  expect(await names("--command", "check-in-stock", "--outcome", "succeeded")).toEqual(["check-in-stock succeeded"]);
  expect(await names("--caller", odd.sub)).toEqual(["check-in-stock denied"]);
  expect(await names("--until", middle, "--limit", "1")).toEqual(["check-in-stock succeeded"]);
  expect(await names("--since", middle)).toEqual(["check-in-stock denied"]);
});

test("totals shows an entity's groups, an import keeps them, and a dry run finds no drift", async () => {
  const shop = await openShop(service, { tea: 9 });
  for (const tea of [1, 2]) await shop.send("create-order", orderOf({ tea }));
  await until(async () => (await shop.query("get-sales")).body.days.every(({ status }) => status === "paid"));
  using project = scratchProject();
  const [file, copy] = [join(project.path, "orders.jsonl"), `${shop.tenant}-copy`];
  await cli("export", "orders", "--tenant", shop.tenant, "--out", file);
  await cli("import", "orders", file, "--from-tenant", shop.tenant, "--tenant", copy);
  expect((await cli("totals", "orders", "--tenant", copy)).stdout).toMatch(
    /^sales:\nday +status +count +totalCents\n[\d-]{10} +paid +2 +1350\n$/i,
  );
  expect(await json("backfill", "orders", "--tenant", copy, "--dry-run")).toMatchObject({ items: 2, drift: 0 });
});

test("list shows each chain in order, and token prints one that works", async () => {
  expect((await cli("list")).stdout).toMatch(
    /create-order +sync command +POST \/commands\/create-order +audit > replay > authorize > validate > maintenance > timer > retry/,
  );
  const token = (await cli("token", "--as", "ada")).stdout.trim();
  expect(
    (await service.request("GET", "/queries/list-orders", { headers: { authorization: `Bearer ${token}` } })).status,
  ).toBe(200);
});

test.each([
  [["audit", "--since", "2026-01-01T00:00:00"], 2, /time with a zone/],
  [["totals", "orders", "--url", service.url], 1, /kept by tenant; name one/],
  [["replay"], 2, /either ids or --command/],
  [["list", "--stack", "a", "--url", "http://127.0.0.1:9"], 2, /cannot be used with/],
  [["list", "--url", "http://127.0.0.1:9"], 1, /no local runner answers/],
  [["failed", "--profile", "production"], 1, /name it with --stack/],
  [["send", "--help"], 0, /Examples:\n {2}onceward send/],
])("onceward %j exits %i and says why", async (args, code, message) => {
  const result = await onceward(args);
  expect([result.code, result.stdout + result.stderr]).toEqual([code, expect.stringMatching(message)]);
});

test("the smoke command passes against the local runner, and fails on a refused token", async () => {
  const smoke = (token) =>
    run(process.execPath, [join(ROOT, "test/acceptance/smoke.ts"), "--url", service.url, "--token", token]);
  expect(await smoke((await service.as()).token)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("0 failed"),
  });
  expect((await smoke("junk")).code).toBe(1);
});

describe("against a deployed stack, with a stand-in for CloudFormation", async () => {
  const { options, signed, stop } = await asDeployed(service);
  afterAll(stop);
  const deployed = (...args) => onceward([...args, "--profile", "ops"], options);

  test.each([
    ["--stack", "Shop", "--region", "us-east-1"],
    ["--outputs", "outputs.json"],
  ])("it finds the service by %s", async (...target) => {
    const shop = await openShop(service, { tea: 0 });
    expect((await deployed("send", "restock", ONE, "--token", shop.token, ...target)).stdout).toMatch(/^succeeded/);
    expect(JSON.parse((await deployed("audit", "--tenant", shop.tenant, "--json", ...target)).stdout)).toMatchObject([
      { name: "restock" },
      { name: "create-item" },
    ]);
  });

  test("it says so when the stack's template has no metadata", async () => {
    expect(await deployed("list", "--stack", "Bare", "--region", "us-east-1")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("has no metadata"),
    });
  });

  test("it runs a job there to its final count", async () => {
    const shop = await openShop(service, { tea: 0, mug: 0 });
    const job = ["for-each", "items", "restock", "--input", '{"quantity":3}', "--tenant", shop.tenant];
    expect((await deployed(...job, "--outputs", "outputs.json")).stdout).toContain("2 items, 2 sent");
    await expect.poll(async () => [await shop.onHand("tea"), await shop.onHand("mug")]).toEqual([3, 3]);
  });

  test("it signs requests to an API behind IAM, and asks which of two services is meant", async () => {
    await deployed("send", "get-item", '{"sku":"tea"}', "--outputs", "iam.json");
    expect(signed).toEqual([
      expect.stringMatching(/^AWS4-HMAC-SHA256 Credential=LOCAL\w+\/\d+\/us-east-1\/execute-api\//),
    ]);
    expect(await deployed("failed", "--outputs", "two.json")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("--service A, or --stack Shop --service B"),
    });
  });
});
