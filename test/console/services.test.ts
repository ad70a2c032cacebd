import { afterAll, expect, test } from "vitest";
import { startRunner } from "../projects/runner.ts";
import { scratchProject } from "../support/paths.ts";
import { useBrowser } from "./browser.ts";
import { clippedOnMap, labelsOnMap } from "./read-map.ts";

const TOP = `import * as ow from "onceward"; import * as z from "zod"; import { visited } from "../clinic/events.ts";\n`;
const command = (name, rest) => `${TOP}export default ow.defineCommand({ name: "${name}", ${rest} });`;
const project = scratchProject({
  "cdk.json": '{"app":"node app.ts"}',
  "app.ts": `import { App, Stack } from "aws-cdk-lib"; import { Onceward } from "onceward/cdk";
    const app = new App();
    const clinic = new Onceward(new Stack(app, "A"), "Clinic", { directory: "clinic" });
    new Onceward(new Stack(app, "B"), "Billing", { directory: "billing", sources: { clinic: clinic.topic } });`,
  "clinic/events.ts": `import * as ow from "onceward"; import * as z from "zod";
    export const visited = ow.defineEvent({ name: "visited", data: z.object({}) });`,
  "clinic/visit.ts": command(
    "visit",
    `allow: "signed-in", publishes: { visited }, handle: ({ publish }) => publish.visited({})`,
  ),
  "clinic/refuse.ts": command(
    "refuse",
    `mode: "deferred", allow: "signed-in", limits: { rate: { count: 1, perSeconds: 3600 } },
    handle() { throw new ow.Unavailable("429", { retryAfterSeconds: 3600, pausesLimit: true }); }`,
  ),
  "clinic/call.ts": command(
    "call",
    `allow: "signed-in", mode: "deferred", limits: { rate: { count: 1, perSeconds: 600, by: "tenant" } }, handle() {}`,
  ),
  "clinic/scan.ts": command(
    "scan",
    `allow: "signed-in", mode: "deferred", limits: { concurrency: { count: 1 } }, lambda: { timeoutSeconds: 300 },
    handle: () => new Promise((resolve) => setTimeout(resolve, 200_000))`,
  ),
  "billing/bill.ts": `${TOP}export default ow.defineSubscriber({ name: "bill", from: "clinic", trustCaller: true, on: [visited], handle() {} });`,
  // These two make a loop. One publishes an event with the name of the clinic's, and the other sends itself.
  "billing/amend.ts": command(
    "amend",
    `allow: "signed-in", publishes: { visited }, sends: { check: () => import("./check.ts") }, handle() {}`,
  ),
  "billing/check.ts": command(
    "check",
    `internal: true, sends: { check: () => import("./check.ts"), amend: () => import("./amend.ts") }, handle() {}`,
  ),
});
afterAll(() => project[Symbol.dispose]());
const [runner, browse] = await Promise.all([startRunner(project), useBrowser()]);
afterAll(() => runner[Symbol.asyncDispose]());

test("a link leads to another service, whose page sends to it and shows its work alone", async () => {
  await runner.send("visit");
  await using tab = await browse(`${runner.url}/_local`);
  const { page, textOf } = tab;
  await textOf("#live").toContain("visit");
  await tab.go("Billing");
  await textOf("#service-name").toBe("Billing");
  await textOf("#others a").toBe("Clinic");
  const asked = [];
  page.on("request", (request) => request.url().includes("/_local/") && asked.push(request));

  await textOf("#live").toMatch(/bill\s+succeeded/);
  await tab.press(/^Send$/);
  await textOf("#trace").toMatch(/amend[\s\S]*succeeded/);
  await textOf("#live strong").toBe("amend\nbill");
  await tab.picture("other-service");
  await tab.go("Audit");
  await textOf("#audit-list strong").toBe("amend\nbill");
  const fetched = asked.filter((request) => request.resourceType() === "fetch");
  expect(new Set(fetched.map((request) => request.headers()["onceward-service"]))).toEqual(new Set(["Billing"]));

  await tab.go("Clinic");
  await textOf("#service-name").toBe("Clinic");
  await textOf("#live strong").toBe("visit");
  await page.goto(`${runner.url}/_local?service=Bill`);
  await textOf("#trouble").toContain('no service named "Bill"');
});

test("the map has another service as the source of its events, and clips no loop", async () => {
  await using tab = await browse(`${runner.url}/_local?service=Billing#map`);
  expect((await tab.page.locator(".edge title").allTextContents()).sort()).toEqual([
    "amend publishes visited",
    "amend sends check",
    "check sends amend",
    "check sends check",
    "clinic/visited reaches bill",
    "service:clinic publishes clinic/visited",
  ]);
  expect(await labelsOnMap(tab.page)).toMatchObject({
    "service:clinic": "another service",
    "clinic/visited": "event from clinic",
    amend: "sync or queued command",
    check: "queued command",
  });
  expect(await clippedOnMap(tab.page)).toEqual([]);
  await tab.picture("other-map");
});

test("work that a rate holds is shown as waiting, with the reason", async () => {
  await using tab = await browse(`${runner.url}/_local`);
  await tab.page.getByLabel("Command or query").selectOption("call");
  await tab.press(/^Send$/);
  await tab.textOf("#live").toMatch(/call\s+succeeded/);
  await tab.press(/^Send$/);
  await tab.go("Waiting");
  const refreshed = async () => {
    await tab.press("Refresh", "body");
    return tab.page.locator("#lines").innerText();
  };
  await expect.poll(refreshed, { interval: 500 }).toMatch(/call[\s\S]*1 of 1 in 600 s\s+1 command\s+call\./);
  await tab.picture("limited");
});

test("a concurrency limit's line is shown with its slots and its length", async () => {
  await using tab = await browse(`${runner.url}/_local`);

  for (let sent = 0; sent < 3; sent++) await runner.cli("send", "scan", "{}", "--no-wait", "--service", "Clinic");
  await tab.go("Waiting");
  const refreshed = async () => {
    await tab.press("Refresh", "body");
    return tab.page.locator("#lines").innerText();
  };
  await expect.poll(refreshed, { interval: 500 }).toMatch(/scan\s+1 of 1 at once\s+2 commands\s+scan\./);
});

test("a pause is shown, and can be lifted", async () => {
  await using tab = await browse(`${runner.url}/_local`);
  const cli = (...words) => runner.cli(...words, "--service", "Clinic");
  const paused = async () =>
    JSON.parse((await cli("limits", "--json")).stdout).filter(({ pausedUntil }) => pausedUntil);

  await cli("send", "refuse", "{}", "--no-wait");
  await expect.poll(paused, { interval: 500 }).toMatchObject([{ limit: "refuse", waiting: 1 }]);
  await tab.go("Waiting");
  await tab.textOf("#lines").toMatch(/refuse[\s\S]*Paused until/);
  await tab.press("Lift the pause of refuse");
  await tab.textOf("#said").toMatch(/^Lifted/);
  await tab.textOf("#lines").not.toContain("Paused until");
  expect(JSON.parse((await cli("audit", "--command", "lift-pause", "--json")).stdout)).toHaveLength(1);
});
