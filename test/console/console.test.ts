import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { afterAll, afterEach, expect, test } from "vitest";
import { openShop, orderOf } from "../support/shop.ts";
import { useService } from "../support/use-service.ts";

// Set SCREENSHOTS to a directory to keep a picture of each view.
const { CHROMIUM, PATH, SCREENSHOTS } = process.env;
const onPath = PATH.split(delimiter).flatMap((directory) =>
  ["chromium", "chromium-browser", "google-chrome"].map((name) => join(directory, name)),
);
const service = await useService("reference");
const browser = await chromium.launch({
  executablePath: CHROMIUM ?? onPath.find(existsSync),
  args: ["--disable-background-networking", "--disable-component-update", "--disable-sync"],
});
afterAll(() => browser.close());

const trouble = [];
afterEach(() => expect(trouble.splice(0)).toEqual([]));

async function open(view = "") {
  const page = await browser.newPage({ viewport: { width: 1400, height: 900 } });
  page.on("pageerror", (error) => trouble.push(error.message));
  page.on("dialog", (dialog) => trouble.push(dialog.message()));
  page.on("console", (message) => message.text().includes("Content Security Policy") && trouble.push(message.text()));
  page.on("request", (request) => request.url().startsWith(service.url) || trouble.push(request.url()));
  await page.goto(`${service.url}/_local${view}`);
  await page.locator("#fields input").first().waitFor({ state: "attached" });
  const picture = (name) => SCREENSHOTS && page.screenshot({ path: join(SCREENSHOTS, `${name}.png`) });
  return {
    page,
    picture,
    textOf: (selector) => expect.poll(async () => (await page.locator(selector).allInnerTexts()).join("\n")),
    [Symbol.asyncDispose]: () => page.close(),
  };
}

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
  await textOf("#failures").toBe("Nothing has failed.");
  const { orderId } = (await shop.send("create-order", orderOf({ tea: 1 }, "tok_unavailable"))).body;
  await textOf("#failures").toMatch(/charge-order[\s\S]*the example gateway is down/);
  expect(await page.content()).not.toContain("tok_unavailable");
  expect(await page.locator("#failures .stack").textContent()).toMatch(/at .*functions\/[\w/-]+\.ts:\d+/);
  await tab.picture("failed");
  await page.getByRole("button", { name: /^Trace/ }).click();
  await expect.poll(() => page.locator("#trace .bar.bad").count()).toBe(5);

  service.redeploy({ EXAMPLE_GATEWAY: "recovered" });
  await page.getByRole("link", { name: "Failed" }).click();
  await page.getByRole("button", { name: /^Replay/ }).click();
  await textOf("#failures").toBe("Nothing has failed.");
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
    ]),
  );
  await tab.picture("map");
});
