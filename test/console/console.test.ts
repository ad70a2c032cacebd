import { expect, test } from "vitest";
import { openShop, orderOf } from "../support/shop.ts";
import { useService } from "../support/use-service.ts";
import { useBrowser } from "./browser.ts";
import { clippedOnMap, labelsOnMap } from "./read-map.ts";

const service = await useService("reference");
const browse = await useBrowser();
const open = (view = "") => browse(`${service.url}/_local${view}`);

async function tabTo(page, selector) {
  for (let presses = 0; presses < 300; presses++) {
    if (await page.evaluate((wanted) => document.activeElement.matches(wanted), selector)) return;
    await page.keyboard.press("Tab");
  }
  throw new Error(`the keyboard cannot reach ${selector}`);
}

test("an order sent from the form appears live, and its trace fills in with events and subscribers", async () => {
  await openShop(service, { tea: 9 }, { tenant: "acme" });
  await using tab = await open();
  const { page, textOf } = tab;
  await page.getByLabel("Command or query").selectOption("create-order");
  for (const [field, value] of Object.entries(orderOf({}).address))
    await page.getByLabel(field, { exact: true }).fill(value);
  await page.getByLabel("paymentToken").fill("tok_declined");
  await page.getByLabel("lines").fill('[{"sku":"tea","quantity":2}]');
  await page.getByRole("button", { name: "Send", exact: true }).click();
  await textOf("#answer").toMatch(/200 OK[\s\S]*"totalCents": 900/);
  await textOf("#live").toMatch(/return-stock\s+succeeded[\s\S]*create-order\s+succeeded/);
  await textOf("#trace summary").toMatch(
    /create-order[\s\S]*charge-order[\s\S]*order-cancelled event[\s\S]*return-stock subscriber\s+succeeded[\s\S]*expire-order command\s+scheduled/,
  );
  await textOf("#trace").toContain('"paymentToken":"[redacted]"');
  await textOf("#trace").not.toContain("queued");
  await tab.picture("console");
});

test("it works from the keyboard alone, as a chosen caller, and shows a user's markup as text", async () => {
  await using tab = await open();
  const { page, textOf } = tab;
  const markup = "<img src=x onerror=alert(1)>";
  const replaceText = async (selector, text) => {
    await tabTo(page, selector);
    await page.keyboard.press("Control+A");
    await page.keyboard.insertText(text);
  };
  await replaceText("#sub", markup);
  await tabTo(page, "#as-json");
  await page.keyboard.press("Space");
  await replaceText("#json", JSON.stringify({ sku: "cup", name: markup, priceCents: 1 }));
  await page.keyboard.press("Control+Enter");
  await textOf("#answer").toContain("200 OK");
  await replaceText("#roles", "guest");
  await page.keyboard.press("Enter");
  await textOf("#answer").toContain("403 Forbidden");
  await textOf("#live li:first-child").toMatch(/denied/);

  await tabTo(page, "#live button");
  await page.keyboard.press("ArrowDown");
  await page.keyboard.press("Enter");
  await textOf("#trace").toMatch(/succeeded[\s\S]*"name":"<img src=x/);
  await textOf("#live").toContain(`${markup}@acme`);
  expect(await page.locator("main img").count()).toBe(0);
});

test("failed work is listed with its attempts, and can be replayed", async () => {
  const shop = await openShop(service, { tea: 1 });
  await using tab = await open("#failed");
  const { page, textOf } = tab;
  await textOf("#causes").toBe("Nothing has failed.");
  const { orderId } = (await shop.send("create-order", orderOf({ tea: 1 }, "tok_unavailable"))).body;
  await textOf("#failures").toMatch(/charge-order[\s\S]*the example gateway is down/);
  expect(await page.content()).not.toContain("tok_unavailable");
  expect(await page.locator("#failures .stack").textContent()).toMatch(/at .*functions\/[\w/-]+\.ts:\d+/);
  await tab.go(/^Trace charge/);
  await expect.poll(() => page.locator("#trace .bar.bad").count()).toBe(5);

  service.redeploy({ EXAMPLE_GATEWAY: "recovered" });
  await tab.go(/^Failure charge/);
  await textOf("#failures").toMatch(/It has begun charge \(token \S+\)/);
  await page.getByRole("button", { name: /^Settle charge/ }).click();
  await textOf("#said").toBe("Settled 1 of 1.");
  await expect.poll(() => page.getByRole("button", { name: /^Settle/ }).count()).toBe(0);
  await page.getByRole("button", { name: /^Replay charge/ }).click();
  await textOf("#causes").toBe("Nothing has failed.");
  await expect.poll(async () => (await shop.order(orderId)).status).toBe("paid");
});

test("the map shows what sends, runs, publishes and subscribes to what", async () => {
  await using tab = await open("#map");
  expect(await tab.page.locator(".edge title").allTextContents()).toEqual(
    expect.arrayContaining([
      "create-order sends charge-order",
      "create-order runs reserve-stock",
      "close-order publishes order-cancelled",
      "order-cancelled reaches return-stock",
      "schedule:close-day triggers close-day",
      expect.stringMatching(/^webhook:.* triggers restock$/),
    ]),
  );
  expect(await labelsOnMap(tab.page)).toMatchObject({
    "create-order": "sync command",
    "charge-order": "queued command",
    "reserve-stock": "inner command",
    "return-order": "workflow",
  });
  expect(await clippedOnMap(tab.page)).toEqual([]);
  await tab.page.setViewportSize({ width: 1400, height: 1120 });
  await tab.picture("map");
});

test("the form fires a webhook and a schedule", async () => {
  const shop = await openShop(service, { tea: 1 });
  await using tab = await open();
  const { page, textOf } = tab;
  const choose = async (text) =>
    page
      .getByLabel("Command or query")
      .selectOption(await page.locator("option", { hasText: text }).getAttribute("value"));
  await choose("restock (webhook");
  await page.getByLabel("body").fill(JSON.stringify({ shop: shop.tenant, sku: "tea", quantity: 4 }));
  await tab.press(/^Send$/);
  await expect.poll(() => shop.onHand("tea")).toBe(5);
  await textOf("#trace").toMatch(/restock[\s\S]*succeeded/);
  await tab.picture("fire");
  await choose("close-day (schedule");
  await tab.press(/^Send$/);
  await textOf("#trace").toMatch(/close-day[\s\S]*succeeded/);
});

test("a double click on Send checks stock in once, and its answer goes when another command is chosen", async () => {
  const shop = await openShop(service, { tea: 1 });
  await using tab = await open();
  const { page, textOf } = tab;
  const sent = [];
  page.on("request", (request) => request.url().endsWith("/_local/token") && sent.push(request));
  await page.getByLabel("Command or query").selectOption("check-in-stock");
  await page.locator("#tenant").fill(shop.tenant);
  await page.locator("#fields").getByLabel("sku").fill("tea");
  await page.getByLabel("quantity").fill("2");
  // The first click's command has ended by the second.
  await page.getByRole("button", { name: "Send", exact: true }).click();
  await textOf("#answer").toContain('"onHand": 3');
  await page.mouse.down({ clickCount: 2 });
  await page.mouse.up({ clickCount: 2 });
  await page.locator("#send").evaluate((form) => [form.requestSubmit(), form.requestSubmit()]);
  await textOf("#answer").toContain('"onHand": 5');
  expect([sent.length, await shop.onHand("tea")]).toEqual([2, 5]);
  await page.getByLabel("Command or query").selectOption("restock");
  await textOf("#answer").toBe("Send something to see its answer.");
});

test("Edit as JSON hides a sensitive field, and still sends its value", async () => {
  await openShop(service, { tea: 1 }, { tenant: "hidden" });
  await using tab = await open();
  const { page, textOf } = tab;
  await page.getByLabel("Command or query").selectOption("create-order");
  await page.locator("#tenant").fill("hidden");
  for (const [field, value] of Object.entries(orderOf({}).address))
    await page.getByLabel(field, { exact: true }).fill(value);
  await page.getByLabel("paymentToken").fill("tok_declined");
  await page.getByLabel("lines").fill('[{"sku":"tea","quantity":1}]');
  await page.getByLabel("Edit as JSON").check();
  expect(await page.locator("#json").inputValue()).not.toContain("tok_declined");
  const sending = page.waitForRequest(/commands\/create-order/);
  await tab.press(/^Send$/);
  expect((await sending).postDataJSON()).toEqual(orderOf({ tea: 1 }, "tok_declined"));
  await textOf("#answer").toContain("200 OK");
  await page.getByLabel("Edit as JSON").uncheck();
  expect(await page.getByLabel("paymentToken").inputValue()).toBe("tok_declined");
});
