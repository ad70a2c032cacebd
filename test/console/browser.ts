import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { afterAll, afterEach, expect } from "vitest";
import { BIN } from "../support/paths.ts";
import { launch } from "../support/run.ts";

// Set SCREENSHOTS to a directory to keep pictures of each view.
const { CHROMIUM, PATH, SCREENSHOTS } = process.env;
const onPath = PATH.split(delimiter).flatMap((directory) =>
  ["chromium", "chromium-browser", "google-chrome"].map((name) => join(directory, name)),
);

const [LAPTOP, PHONE] = [
  { width: 1400, height: 900 },
  { width: 375, height: 740 },
];

/** A browser for one test file. */
export async function useChromium() {
  const browser = await chromium.launch({
    executablePath: CHROMIUM ?? onPath.find(existsSync),
    args: ["--disable-background-networking", "--disable-component-update", "--disable-sync"],
  });
  afterAll(() => browser.close());
  return browser;
}

/** A function that opens a console. A script error or a request to elsewhere fails the test. */
export async function useBrowser() {
  const browser = await useChromium();
  const trouble = [];
  afterEach(() => expect(trouble.splice(0)).toEqual([]));

  return async (url, options) => {
    const page = await browser.newPage({ viewport: LAPTOP, ...options });
    const questions = [];
    page.on("pageerror", (error) => trouble.push(error.message));
    page.on("dialog", (dialog) => {
      (["confirm", "prompt"].includes(dialog.type()) ? questions : trouble).push(dialog.message());
      return dialog.accept("not charged");
    });
    page.on("console", (message) => message.text().includes("Content Security Policy") && trouble.push(message.text()));
    page.on("request", (request) => request.url().startsWith(new URL(url).origin) || trouble.push(request.url()));
    await page.goto(url);
    await page.locator("nav [aria-current], #trouble:visible").waitFor();
    return {
      page,
      questions,
      /** Also checks that the view fits a phone. Only a drawing may scroll sideways there. */
      async picture(name) {
        const keep = (file, fullPage) =>
          SCREENSHOTS && page.screenshot({ path: join(SCREENSHOTS, `${file}.png`), fullPage });
        await page.locator("[aria-busy]").first().waitFor({ state: "detached" });
        await keep(name, false);
        const size = page.viewportSize();
        await page.setViewportSize(PHONE);
        await keep(`${name}-phone`, true);
        const tooWide = await page
          .locator("html, section:not(#map-view)")
          .evaluateAll((all) =>
            all.filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.outerHTML.slice(0, 80)),
          );
        expect(tooWide).toEqual([]);
        await page.setViewportSize(size);
      },
      async find(text, tenant = "") {
        await page.getByLabel("Id or key").fill(text);
        await page.getByLabel("Whose key").fill(tenant);
        await page.getByLabel("Id or key").press("Enter");
      },
      textOf: (selector) => expect.poll(async () => (await page.locator(selector).allInnerTexts()).join("\n")),
      press: (name, within = "main") => page.locator(within).getByRole("button", { name }).first().click(),
      go: (name) => page.getByRole("link", { name }).first().click(),
      [Symbol.asyncDispose]: () => page.close(),
    };
  };
}

/** Starts `onceward console` for one test file, and resolves to the link that it prints. */
export async function useConsole(flags, options) {
  const running = launch(process.execPath, [BIN, "console", ...flags], options);
  afterAll(() => running.child.kill() && running.ended);
  return (await running.printed(/http:\S+#token=\S+/))[0];
}
