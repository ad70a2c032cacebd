import { request } from "node:http";
import { UpdateItemCommand } from "@aws-sdk/client-dynamodb";
import { afterAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { listingOf } from "../../infra/build/descriptor.ts";
import { findTarget } from "../../infra/cli/target.ts";
import { find } from "../../infra/operations/find.ts";
import { inParallel } from "../../infra/operations/scan.ts";
import { cancelWork } from "../../infra/operations/steer-run.ts";
import { DAY, MINUTE } from "../../shared/values/time.ts";
import { asDeployed } from "../support/deployed.ts";
import { times } from "../support/random.ts";
import { onceward } from "../support/run.ts";
import { seedAudit, seedWork } from "../support/seed.ts";
import { openShop, orderOf } from "../support/shop.ts";
import { useService } from "../support/use-service.ts";
import { useBrowser, useConsole } from "./browser.ts";

const service = await useService("reference");
const { runtime } = service;
const browse = await useBrowser();
const deployed = await asDeployed(service);
afterAll(deployed.stop);

const STACK = ["--stack", "Shop", "--profile", "ops", "--region", "us-east-1"];
const startConsole = (...flags) => useConsole([...STACK, ...flags], deployed.options);

const MARKUP = "<img src=x onerror=alert(1)>";
const start = Date.now();
const shop = await openShop(service, { tea: 5, cup: 0 }, { tenant: "acme" });
const restock = { name: "restock", tenant: "acme", input: { sku: "cup", quantity: 1 } };
const [reading, writing] = await Promise.all([
  startConsole(),
  startConsole("--write"),
  seedAudit(runtime, 10_000, (n) => ({
    at: start - (n + 1) * MINUTE,
    caller: n % 100 === 7 ? MARKUP : `user-${n % 13}`,
    outcome: n % 9 === 0 ? "rejected" : "succeeded",
    input: `{"sku":"tea","quantity":${n}}`,
  })),
  inParallel(times(500, Number), 4, (n) =>
    seedWork(runtime, {
      ...restock,
      reason:
        n < 380 ? `Error: warehouse ${n % 7} timed out after ${3000 + n} ms` : `TypeError: ${MARKUP} is not a depot`,
    }),
  ),
  inParallel(times(120, Number), 4, (n) => seedWork(runtime, { ...restock, dueAt: start + DAY * (1 + (n % 3)) })),
]);

/** The texts of every page of a list. */
async function allPages({ page, press, textOf }, list, cells) {
  const seen = [];
  for (let number = 1; ; number++) {
    await textOf(`${list} .pages`).toContain(`Page ${number}`);
    seen.push(await page.locator(`${list} ${cells}`).allInnerTexts());
    if (await page.locator(list).getByRole("button", { name: "Next" }).isDisabled()) return seen;
    await press("Next", list);
  }
}

describe("the console of a deployed stack", () => {
  test("names its account and stack, and searches 10,000 audit entries a page at a time", async () => {
    await using tab = await browse(reading);
    const { page, textOf } = tab;
    await textOf("#whereabouts").toContain("the stack Shop, in account 000000000000 and us-east-1");
    await textOf("#connection").toBe("Read-only");
    expect(page.url()).not.toContain("token");
    await tab.go("Audit");
    await expect.poll(() => page.locator("#audit-list tbody tr").count()).toBe(50);
    await page.locator("#audit-search").getByLabel("Caller").fill(MARKUP);
    await page.getByLabel("From").fill(new Date(start - 8 * DAY).toISOString().slice(0, 16));
    await tab.press("Search");
    await textOf("#audit-list tbody tr:first-child").toContain(MARKUP);
    await tab.picture("audit");
    expect((await allPages(tab, "#audit-list", "code")).flat()).toEqual(
      times(100, (n) => `{"sku":"tea","quantity":${n * 100 + 7}}`),
    );
    await tab.press("Previous");
    await textOf("#audit-list .pages").toContain("Page 1");
    await tab.go(/^Trace restock/);
    await textOf("#trace").toMatch(/restock[\s\S]*"quantity":7\}/);
    expect(await page.locator("main img").count()).toBe(0);
  });

  test("looks up a trace, draws the map, and shows items with their history", async () => {
    const placed = await shop.send("create-order", orderOf({ tea: 2 }));
    await expect.poll(async () => (await shop.order(placed.body.orderId)).history.length).toBe(2);
    await using tab = await browse(reading);
    const { page, textOf } = tab;
    await tab.find(placed.headers.get("command-id"));
    await tab.go(/^Trace create-order/);
    await textOf("#trace summary").toMatch(/create-order[\s\S]*reserve-stock[\s\S]*charge-order/);
    await tab.picture("trace");
    await tab.go("Map");
    expect(await page.locator(".edge title").allTextContents()).toContain("create-order sends charge-order");

    await tab.go("Items");
    await page.getByLabel("Entity").selectOption("items");
    await tab.go("History of tea");
    await textOf("#history").toMatch(
      /"onHand":3[\s\S]*reserve-stock[\s\S]*onHand[\s\S]*check-in-stock[\s\S]*create-item\s+created/,
    );
    await tab.picture("items");
    await page.locator("#item-search").getByLabel("Tenant").fill("another");
    await page.locator("#item-key input").fill("tea");
    await tab.press("Show");
    await textOf("#history").toContain("There is no such item now.");
  });

  test("shows a tenant's totals, with a bar for each day", async () => {
    const other = await openShop(service, { tea: 5 });
    await other.send("create-order", orderOf({ tea: 2 }));
    await expect.poll(async () => (await other.query("get-sales")).body.days).toMatchObject([{ status: "paid" }]);
    await using tab = await browse(reading);
    await tab.go("Items");
    await tab.page.getByLabel("Entity").selectOption("orders");
    await tab.textOf("#totals").toBe("Give a tenant to see its totals.");
    await tab.page.locator("#item-search").getByLabel("Tenant").fill(other.tenant);
    await tab.press("Show");
    await tab.textOf("#totals tbody").toMatch(/^[\d-]{10}\s+paid\s+1\s+900$/);
    expect(await tab.page.locator(".chart rect").allTextContents()).toEqual([expect.stringMatching(/: 900$/)]);
    await tab.picture("totals");
  });

  test("pages through scheduled work, each command once", async () => {
    await using tab = await browse(reading);
    await tab.go("Waiting");
    const ids = (await allPages(tab, "#waiting-list", "td:nth-child(2) code")).flat();
    const scheduled = ids.filter((id) => id.startsWith("restock."));
    expect([scheduled.length, new Set(scheduled).size]).toEqual([120, 120]);
  });

  test("learns of a deployment that is made while it runs", async () => {
    const before = { ...deployed.Metadata };
    onTestFinished(() => {
      Object.assign(deployed.Metadata, before);
      vi.unstubAllEnvs();
      vi.restoreAllMocks();
    });
    vi.stubEnv("AWS_ENDPOINT_URL_CLOUDFORMATION", deployed.options.env.AWS_ENDPOINT_URL_CLOUDFORMATION);
    const target = await findTarget({ stack: "Shop", region: "us-east-1" });
    expect(await target.entities()).not.toEqual([]);
    deployed.Metadata[Object.keys(before).find((key) => key.endsWith("::entities"))] = "[]";
    vi.spyOn(performance, "now").mockReturnValue(performance.now() + MINUTE);
    expect(await target.entities()).toEqual([]);
  });

  test("follows a job, and cancels one", async () => {
    const cli = (...args) => onceward([...args, "--url", service.url]);
    await cli("backfill", "items", "--remove", "colour");
    for (const n of times(12, Number)) await shop.send("create-item", { sku: `s${n}`, name: "S", priceCents: 1 });
    await cli("backfill", "items", "--dry-run", "--rate", "1", "--no-wait");
    await using tab = await browse(writing);
    await tab.go("Jobs");
    await tab.textOf("#jobs-list").toMatch(/dry run[\s\S]*running[\s\S]*done[\s\S]*4 of 4 segments · 3 items read/);
    await tab.textOf("#jobs-list").toMatch(/backfill items without colour[\s\S]*0 with a field removed/);
    await tab.picture("jobs");
    await tab.press(/^Cancel/);
    await tab.textOf("#jobs-list").toContain("cancelled");
  });

  test("changes nothing unless it was started with --write, and answers no one without its link", async () => {
    await using tab = await browse(reading);
    await tab.go("Failed");
    await tab.textOf("#failed-count").toBe("500");
    expect(await tab.page.getByRole("button", { name: /Replay|Discard/ }).count()).toBe(0);

    const { origin, hash } = new URL(reading);
    const authorization = `Bearer ${hash.slice("#token=".length)}`;
    const statusOf = (path, headers, body) =>
      new Promise((resolve, reject) => {
        const options = { headers, method: body ? "POST" : "GET" };
        request(`${origin}/_local/${path}`, options, (answer) => resolve(answer.resume().statusCode))
          .on("error", reject)
          .end(JSON.stringify(body));
      });
    const [{ ids }] = await (await fetch(`${origin}/_local/causes`, { headers: { authorization } })).json();
    for (const verb of ["replay", "discard"])
      expect(await statusOf(verb, { authorization }, { ids: [ids[0]] })).toBe(403);
    expect(await statusOf("cancel-job", { authorization }, { id: ids[0] })).toBe(403);
    expect(await statusOf("cancel-run", { authorization }, { id: ids[0] })).toBe(403);
    expect(await statusOf("signal", { authorization }, { id: ids[0], name: "a", data: "" })).toBe(403);
    for (const path of ["find?text=a", "service", "causes", "waiting", "jobs", "items?entity=items"]) {
      expect(await statusOf(path, { authorization })).toBe(200);
      expect(await statusOf(path, {})).toBe(401);
      expect(await statusOf(path, { authorization: `Bearer ${new URL(writing).hash.slice(7)}` })).toBe(401);
      expect(await statusOf(path, { authorization, origin: "https://app.example" })).toBe(403);
      expect(await statusOf(path, { authorization, host: "app.example" })).toBe(403);
    }
    for (const path of ["target", "events"]) expect(await statusOf(path, { authorization })).toBe(404);
    await using stranger = await browse(`${origin}/_local`);
    await stranger.textOf("#trouble").toContain("Open the link");
  });

  test("an audit search survives a reload, Back, and being sent to a colleague in another zone, whatever its text", async () => {
    await using tab = await browse(reading, { timezoneId: "UTC" });
    const { page, textOf } = tab;
    const minute = (ago) => new Date(start - ago * MINUTE).toISOString().slice(0, 16);
    await tab.go("Audit");
    await page.locator("#audit-search").getByLabel("Caller").fill(`${MARKUP} `);
    await page.getByLabel("From").fill(minute(7050));
    await page.getByLabel("To (default").fill(minute(150));
    await tab.press("Search");
    await textOf("#audit-list tbody tr:first-child").toContain('"quantity":207}');
    await tab.press("Next");
    const secondPage = times(19, (n) => `{"sku":"tea","quantity":${n * 100 + 5207}}`).join("\n");
    await textOf("#audit-list code").toBe(secondPage);
    await page.reload();
    await textOf("#audit-list code").toBe(secondPage);
    await tab.go(/^Trace restock/);
    await textOf("#trace").toContain('"quantity":5207}');
    await page.reload();
    await textOf("#trace").toContain('"quantity":5207}');
    await page.goBack();
    await textOf("#audit-list code").toBe(secondPage);
    expect(page.url()).not.toContain(new URL(reading).hash.slice("#token=".length));

    await using colleague = await browse(writing.replace(/#.*/, new URL(page.url()).hash), { timezoneId: "Etc/GMT-2" });
    await colleague.textOf("#trouble").toContain("Open the link");
    await colleague.page.evaluate((link) => location.assign(link), writing);
    await colleague.page.locator("#audit-list code").first().waitFor();
    await colleague.textOf("#audit-list code").toBe(secondPage);
    expect(colleague.page.url()).not.toContain("token");
    expect(await colleague.page.getByLabel("From").inputValue()).toBe(minute(7050 - 120));
  });

  test("Refresh reads the audit and an item afresh, and a view that could not be read says so", async () => {
    const other = await openShop(service, { tea: 1 });
    await using tab = await browse(reading);
    const { page, textOf } = tab;
    const checkInAndRefresh = async (quantity) => {
      await other.send("check-in-stock", { sku: "tea", quantity });
      await tab.press("Refresh", "body");
    };
    await page.goto(reading.replace(/#.*/, `#audit?tenant=${other.tenant}`));
    await textOf("#audit-list").toContain("create-item");
    await checkInAndRefresh(20);
    await textOf("#audit-list").toContain('"quantity":20');
    await tab.go("items tea");
    await page.reload();
    await textOf("#history").toContain('"onHand":21');
    await checkInAndRefresh(30);
    await textOf("#history").toContain('"onHand":51');
    await textOf("#read-at").toMatch(/^Read at/);
    await page.context().setOffline(true);
    await tab.press("Refresh", "body");
    await textOf("#read-at").toBe("Not up to date");
  });

  test("onceward failed prints a page, grouped by cause, and its pages hold each failure once", async () => {
    const failed = (...args) => onceward(["failed", "--url", service.url, ...args]);
    const idsIn = ({ stdout }) => stdout.match(/(?<=Z +)restock\.\S+/g);
    const after = (text) => ["--after", /--after "(.*)"/.exec(text)[1]];
    const first = await failed();
    expect(first.stdout).toMatch(/^50 of restock, as attempts-exhausted:[\s\S]*In all: 500 of restock/);
    const second = await failed("--limit", "400", ...after(first.stdout));
    expect(second.stdout).toMatch(/^3\d\d of restock[\s\S]*timed out[\s\S]*\n\d\d of restock[\s\S]*not a depot/);
    const last = await failed(...after(second.stdout));
    expect(last.stdout).not.toContain("--after");
    const all = JSON.parse((await failed("--json")).stdout).map(({ id }) => id);
    expect([first, second, last].flatMap(idsIn).sort()).toEqual(all.sort());
    expect(all).toHaveLength(500);
  });

  test("groups 500 failed commands by cause, and replays one cause's, each once and in the operator's name", async () => {
    await using tab = await browse(writing);
    await tab.go("Failed");
    await tab.textOf("#causes tbody").toMatch(/^380[\s\S]*timed out[\s\S]*\n120\s[\s\S]*is not a depot/);
    await tab.textOf("#failures").toContain("warehouse");
    await tab.picture("failed");
    await tab.go(/^Show restock: TypeError/);
    await tab.textOf("#failures").toContain("depot");
    expect(new Set((await allPages(tab, "#failures", "td code")).flat()).size).toBe(120);
    await tab.press("Replay all 120");
    await tab.textOf("#failed-count").toBe("380");
    expect(tab.questions).toEqual([expect.stringMatching(/^Replay 120 commands on the stack Shop, in account/)]);
    await expect.poll(() => shop.onHand("cup")).toBe(120);
    await tab.go("Audit");
    await tab.page.getByLabel("Outcome").selectOption("replayed");
    await tab.press("Search");
    await tab.textOf("#audit-list tbody tr:first-child").toMatch(/replayed\s+operator:/);
  });

  test("a double click on Replay replays one command, and what was said of it goes with the view", async () => {
    await using tab = await browse(writing);
    const { page, textOf } = tab;
    const replays = [];
    page.on("request", (request) => request.url().endsWith("/replay") && replays.push(request));
    await tab.go("Failed");
    await page
      .getByRole("button", { name: /^Replay restock/ })
      .first()
      .dblclick();
    await textOf("#said").toBe("Replayed 1 of 1.");
    await textOf("#failed-count").toBe("379");
    await tab.go("Jobs");
    await textOf("#said").toBe("");
    expect(replays).toHaveLength(1);
  });
});

describe("the local console", async () => {
  const lab = await useService("lab");
  const caller = await lab.as({ tenant: "acme" });

  test("shows the keys that are held, and what waits behind them", async () => {
    const input = { id: "door-7" };
    const failure = { name: "bump-in-order", tenant: "acme", orderBy: "id", input, reason: "Error: jammed" };
    const first = await seedWork(lab.runtime, failure);
    for (const _ of times(3, Number)) await caller.send("bump-in-order", input);
    await using tab = await browse(`${lab.url}/_local#waiting`);
    await tab.textOf("#held").toMatch(new RegExp(`"door-7"\\s+failed ${first}\\s+3 commands`));
    await tab.textOf("#waiting-list").toContain(`Behind ${first}`);
    await tab.picture("waiting");
  });

  test("offers no Cancel on a queued event, and says why it cannot be cancelled", async () => {
    // The relay publishes a real one at once.
    const receipt = { id: "noted.a", kind: "event", status: "queued", dueAt: start };
    await using tab = await browse(`${lab.url}/_local`);
    await tab.page.route(/_local\/waiting/, (route) =>
      route.fulfill({ json: { work: [{ ...receipt, isEvent: true }] } }),
    );
    await tab.go("Waiting");
    await tab.page.getByText(receipt.id).waitFor();
    expect(await tab.page.locator("#waiting-list button").count()).toBe(0);
    const receipts = { change: async () => ({ receipt }) };
    await expect(cancelWork({ receipts }, `noted.${"a".repeat(22)}`, "ada")).rejects.toThrow("it is an event");
  });

  test("shows old and new values and another writer's change, and no sensitive field", async () => {
    const work = () => caller.send("work-on-ticket", { ticketId: "T-1" });
    await work();
    await lab.dynamodb.send(
      new UpdateItemCommand({
        TableName: "helpdesk",
        Key: { pk: { S: "$helpdesk#org_acme" }, sk: { S: "$ticket_1#ticketid_t-1" } },
        UpdateExpression: "SET requester = :requester",
        ExpressionAttributeValues: { ":requester": { S: "kim@example.com" } },
      }),
    );
    await work();
    await using tab = await browse(`${lab.url}/_local#items`);
    await tab.page.getByLabel("Entity").selectOption("tickets");
    await tab.go("History of T-1");
    await tab
      .textOf("#history")
      .toMatch(/"requester":"\[redacted\]"[\s\S]*points: 1 → 2\s+Before this: Something other[\s\S]*created/);
    expect(await tab.page.content()).not.toContain("kim@");
    await tab.picture("history");
  });

  test("finds an item on an existing table, and scans nothing", async () => {
    await caller.send("work-on-ticket", { ticketId: "T-2" });
    const calls = new Set();
    const note =
      (next, { commandName }) =>
      (call) =>
        calls.add(commandName) && next(call);
    lab.dynamodb.middlewareStack.add(note, { step: "initialize" });
    const { manifest } = lab.topology.build;
    const described = { listing: async () => listingOf(manifest, ""), entities: async () => manifest.entities };
    expect(await find({ runtime: lab.runtime, ...described }, ["T-2"], "acme")).toMatchObject({
      items: [{ entity: "tickets", key: { ticketId: "T-2" } }],
      notes: [],
    });
    expect([...calls].sort()).toEqual(["BatchGetItemCommand", "QueryCommand"]);
  });
});
