import { expect, test } from "vitest";
import { until } from "../support/service.ts";
import { openShop, shippedOrder } from "../support/shop.ts";
import { useService } from "../support/use-service.ts";
import { useBrowser } from "./browser.ts";

const service = await useService("reference");
const browse = await useBrowser();

test("the stages are drawn with their counts, and a run is opened, signalled, moved only where it can go, and cancelled", async () => {
  const shop = await openShop(service, { tea: 9 }, { tenant: "acme" });
  const runs = [];
  for (let n = 0; n < 3; n++) runs.push(await shop.send("return-order", { orderId: await shippedOrder(shop, until) }));
  await until(async () => (await service.receipts("acme")).filter(({ run }) => run?.wait).length === 3);
  await using tab = await browse(`${service.url}/_local#workflows`);
  const { page, textOf } = tab;
  const open = (run) => tab.go(`Open ${run.body.id}`);

  await page.getByRole("combobox", { name: "Workflow" }).selectOption("return-order");
  await page.getByRole("button", { name: "start: 3 runs" }).waitFor();
  expect(await page.locator("#stages .lead").count()).toBe(3);
  await open(runs[0]);
  await textOf("#run").toMatch(/1 undo registered[\s\S]*waiting[\s\S]*waits for the signal "received" or 20/);
  await page.locator("#run-controls").getByLabel("Signal").selectOption("received");
  await tab.press("Send signal", "#run-controls");
  await textOf("#run, #run-past").toMatch(/waits for the signal "inspected"[\s\S]*signalled[\s\S]*the service for ada/);
  await page.getByRole("button", { name: "inspect: 1 run" }).waitFor();
  await tab.picture("workflows");

  await page.route("**/_local/move", (route) =>
    route.continue({ postData: route.request().postData().replace('"from":"inspect"', '"from":"start"') }),
  );
  await page.getByRole("combobox", { name: "Stage" }).selectOption("lapse");
  await tab.press("Move");
  await textOf("#said").toContain("was not moved: it has gone on from start to inspect");
  expect(tab.questions.splice(0)).toEqual([expect.stringContaining("from inspect to lapse")]);

  await page.getByRole("button", { name: "start: 2 runs" }).click();
  await textOf("#runs-list").not.toContain(runs[0].body.id);
  await open(runs[1]);
  await textOf("#run").toContain(runs[1].body.id);
  const stage = page.getByRole("combobox", { name: "Stage" });
  expect(await stage.inputValue()).toBe("");
  await tab.press("Move");
  expect(tab.questions).toEqual([]);
  await stage.selectOption("settle");
  await tab.press("Move");
  await textOf("#said").toContain('cannot be moved: settle needs the signal "inspected"');
  await stage.selectOption("lapse");
  await page.getByRole("button", { name: "Move" }).click();
  expect((await shop.final(runs[1])).problem.code).toBe("return-lapsed");
  await open(runs[2]);
  await textOf("#run").toContain(runs[2].body.id);
  await page.getByRole("button", { name: "Cancel run" }).click();
  expect((await shop.final(runs[2])).status).toBe("cancelled");
});
