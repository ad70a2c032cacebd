import { afterAll, expect, onTestFinished, test, vi } from "vitest";
import { findTarget } from "../../infra/cli/target.ts";
import { inParallel } from "../../infra/operations/scan.ts";
import { startRunner } from "../projects/runner.ts";
import { scratchProject } from "../support/paths.ts";
import { times } from "../support/random.ts";
import { until } from "../support/until.ts";
import { useBrowser, useConsole } from "./browser.ts";

// An operator starts from a customer's question. This console has no live feed, as a deployed stack's has none.

const TOP = `import * as ow from "onceward"; import * as z from "zod";\n`;
const define = (kind, name, rest) => ({
  [`functions/${name}.ts`]: `${TOP}import { loans, phones } from "./loans.ts";
    export default ow.define${kind}({ name: "${name}", ${rest} });`,
});
const project = scratchProject({
  "cdk.json": '{"app":"node app.ts"}',
  "app.ts": `import { App, Stack } from "aws-cdk-lib"; import { Onceward } from "onceward/cdk";
    new Onceward(new Stack(new App(), process.env.TEST_STACK.replace(/^|[^a-z0-9]/gi, "x")), "Bank", { directory: "functions" });`,
  "functions/loans.ts": `${TOP}export const loans = ow.defineEntity({ name: "loans", key: ["loanId"],
    schema: z.object({ loanId: z.string(), pin: ow.sensitive(z.string()) }) });
    export const phones = ow.defineEntity({ name: "phones", key: ["phone"], schema: z.object({ phone: ow.sensitive(z.string()) }) });`,
  ...define(
    "Workflow",
    "lend",
    `allow: "signed-in", key: "loanId", uses: { loans }, output: z.object({ paid: z.int() }),
    input: z.object({ loanId: z.string(), pin: ow.sensitive(z.string()) }),
    signals: { approved: z.object({ parts: z.int().min(1), code: ow.sensitive(z.string()), memo: z.string() }) },
    receives: { pay: "approved", end: "payPart" }, sends: { payPart: () => import("./pay-part.ts") },
    stages: {
      start({ input, tx, wait }) { tx.loans.put(input); return wait({ approved: "pay" }, { days: 1, next: "lapse" }); },
      pay: ({ received, fanOut }) =>
        fanOut.payPart(Array.from({ length: received.parts }, (_, part) => ({ part })), { onFailure: "continue", next: "end" }),
      end: ({ branches, done }) => done({ paid: branches.succeeded }),
      lapse: ({ done }) => done({ paid: 0 }),
    }`,
  ),
  ...define(
    "Command",
    "pay-part",
    `internal: true, input: z.object({ part: z.int() }), rejects: { bounced: 409 },
    handle: ({ input, reject }) => (input.part < 11 ? reject("bounced") : undefined)`,
  ),
  ...define(
    "Command",
    "remind",
    `internal: true, input: z.object({ loanId: z.string(), phone: ow.sensitive(z.string()) }), handle() {}`,
  ),
  ...define(
    "Command",
    "enrol",
    `allow: "signed-in", uses: { phones }, handle({ tx }) { for (let n = 0; n < 60; n++) tx.phones.put({ phone: n + "-secret" }); }`,
  ),
  ...define(
    "Command",
    "plan",
    `allow: "signed-in", sends: { remind: () => import("./remind.ts") },
    handle({ send }) { for (const loanId of ["L-1", "L-2"]) send.remind({ loanId, phone: "555-secret" }, { delaySeconds: 200_000 }); }`,
  ),
});
afterAll(() => project[Symbol.dispose]());
const [runner, browse] = await Promise.all([startRunner(project), useBrowser()]);
afterAll(() => runner[Symbol.asyncDispose]());
const link = await useConsole(["--url", runner.url, "--write"]);
const json = async (...words) => JSON.parse((await runner.cli(...words, "--json")).stdout);

const ODD = "a&b=c #<img src=x> ü?";
const runs = new Map();
await inParallel([...times(64, (n) => `L-${n}`), ODD], 4, async (loanId) => {
  const response = await runner.send("lend", { loanId, pin: "pin-secret" }, { prefer: "wait=0" });
  runs.set(loanId, response.id);
});
await until(async () => (await json("runs"))[0].stages.start === 65);

async function openRun(key, options) {
  const tab = await browse(link, options);
  await tab.find(key, "acme");
  await tab.go(`Run ${runs.get(key.trim())}`);
  await tab.textOf("#run").toContain(runs.get(key.trim()));
  return tab;
}

async function approve({ page }, within, parts) {
  const form = page.locator(within);
  await form.getByLabel("Signal").selectOption("approved");
  for (const [field, value] of Object.entries({ parts, code: "code-secret", memo: "by phone" }))
    await form.getByLabel(field).fill(value);
  await form.getByRole("button", { name: "Send signal" }).click();
}

test("the CLI finds one run of 65 by its key, its id or its correlation id, and lists keys without secrets", async () => {
  const id = runs.get("L-42");
  expect(await json("find", "L-42 ", "--tenant", "acme")).toMatchObject({
    work: [{ id, isRun: true, status: "waiting", key: "L-42", input: '{"loanId":"L-42","pin":"[redacted]"}' }],
    items: [{ entity: "loans", key: { loanId: "L-42" } }],
    notes: [],
  });
  expect((await runner.cli("find", id)).stdout).toMatch(/run +lend\.\S+ +onceward status +waiting +at start/);
  expect((await json("find", (await json("status", id)).correlationId)).traces).toMatchObject([{ name: "lend" }]);
  expect(await runner.cli("find", "L-42", "--tenant", "other")).toMatchObject({ code: 1 });
  expect(await runner.cli("find", "L-42")).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("give the tenant"),
  });
  const { stdout } = await runner.cli("runs", "lend", "--limit", "100");
  expect(stdout).toMatch(new RegExp(`${id} +L-42 `));
  expect(stdout).not.toContain("secret");
});

test("a key leads to its run, and the run, its trace and its item lead to each other, each at an address", async () => {
  await using tab = await openRun(`${ODD} `, { timezoneId: "Asia/Kolkata" });
  const { page, textOf } = tab;
  const id = runs.get(ODD);
  const { until: deadline } = (await json("find", id)).work[0];
  await page.reload();
  await textOf("#run").toContain(`or ${new Date(deadline).toLocaleString("sv", { timeZone: "Asia/Kolkata" })}`);
  await textOf("#runs-list").toMatch(/L-\d+/);
  await tab.go(`Trace ${id}`);
  await tab.go(`loans ${ODD}`);
  await page.reload();
  await textOf("#history").toContain(`loans ${ODD}, of acme`);
  await tab.go(`Trace ${id}`);
  await textOf("#trace summary").toContain("lend run");
  await tab.go(`Run ${id}`);
  await textOf("#run").toContain(ODD);
  await tab.find(ODD, "acme");
  await textOf("#found").toMatch(/Run[\s\S]*waiting[\s\S]*Item of loans/);
  await tab.picture("found");
  expect(await page.content()).not.toContain("pin-secret");
  expect(await page.locator("main img").count()).toBe(0);
});

test("scheduled work behind 65 waiting runs is on the first page, can be told apart, and is cancelled", async () => {
  await runner.send("plan");
  await using tab = await browse(link);
  const { page, textOf } = tab;
  await tab.go("Waiting");
  await expect.poll(() => page.locator("#waiting-list tbody tr").count()).toBe(2);
  expect(await page.locator("#waiting-list .pages").count()).toBe(0);
  expect(await page.content()).not.toContain("555-secret");
  await tab.picture("scheduled");
  await tab.press("Cancel", '#waiting-list tr:has-text("L-2")');
  await textOf("#said").toMatch(/^remind\.\S+: cancelled\.$/);
  await textOf("#waiting-list td:nth-child(3)").toBe('{"loanId":"L-1","phone":"[redacted]"}');
});

test("a signal's form comes from its schema, invalid data gets its reason, and the audit has the data", async () => {
  await using tab = await openRun("L-5");
  const { page, textOf } = tab;
  expect(await page.locator("#run-controls").getByLabel("Signal").inputValue()).toBe("");
  await approve(tab, "#run-controls", "0");
  await textOf("#said").toMatch(/"approved" was refused.*#\/parts/);
  expect(await page.locator("#run-controls").getByLabel("code").getAttribute("type")).toBe("password");
  await textOf("#run-past").toContain('{"parts":0,"code":"[redacted]","memo":"by phone"}');
  await tab.picture("signal");
  await page.getByRole("combobox", { name: "Stage" }).selectOption("end");
  await tab.press("Move");
  await textOf("#said").toContain("end needs the branches of pay-part");
  await tab.go(`Trace ${runs.get("L-5")}`);
  await textOf("#trace summary").toMatch(/lend run\s+waiting\s+approved signal to lend\s+failed/);
  expect(JSON.stringify(await json("audit", "--outcome", "signalled"))).not.toContain("code-secret");
});

test("a run that is signalled by its key ends on the page, with its counts, its result and a way to each rejection", async () => {
  await using tab = await openRun("L-7");
  const { page, textOf } = tab;
  await page.getByText("Signal a run by its key").click();
  await page.locator("#signal-by-key").getByLabel("loanId").fill("L-7");
  await page.locator("#signal-by-key").getByLabel("Tenant").fill("acme");
  await approve(tab, "#signal-by-key", "40.00");
  await textOf("#said").toContain('"approved" was taken');
  await textOf("#run").toMatch(/succeeded[\s\S]*\{"paid":29\}[\s\S]*29 pay-part succeeded\s+11 pay-part rejected/);
  await textOf("#run-controls").toBe("");
  await tab.go("11 pay-part rejected");
  await expect
    .poll(async () => (await page.locator("#branches code").allInnerTexts()).sort())
    .toEqual(times(11, (part) => `{"part":${part}}`).sort());
  await textOf("#branches").toContain("bounced");
  await tab.picture("branches");
  await tab.go("29 pay-part succeeded");
  await tab.press("Next", "#branches");
  await expect.poll(() => page.locator("#branches code").count()).toBe(4);
  expect((await json("find", "L-7", "--tenant", "acme")).work).toMatchObject([
    { id: runs.get("L-7"), result: '{"paid":29}' },
  ]);
});

test("Find follows work that is under way", async () => {
  await using tab = await browse(link);
  await tab.find("L-8", "acme");
  await tab.textOf("#read-at").toContain("and following");
});

test("the address of a page of items holds no sensitive key", async () => {
  await runner.send("enrol");
  await using tab = await browse(link);
  await tab.go("Items");
  await tab.page.getByLabel("Entity").selectOption("phones");
  await tab.textOf("#items-list tbody").toContain('"phone"');
  await tab.press("Next", "#items-list");
  await tab.page.reload();
  await expect.poll(() => tab.page.locator("#items-list tbody tr").count()).toBe(10);
  expect(tab.page.url()).not.toContain("secret");
});

test("a tab keeps the password that it was opened with, so it never speaks to a later console on its port", async () => {
  await using tab = await browse(link);
  const opening = tab.page.waitForEvent("popup");
  await tab.page.evaluate(() => void window.open("/_local#token=of-a-later-console"));
  await (await opening).locator("#trouble:visible").waitFor();
  const asking = tab.page.waitForRequest(/failed-count/);
  await tab.press("Refresh", "body");
  expect((await asking).headers().authorization).toBe(`Bearer ${link.split("=")[1]}`);
});

test("what was erased with an item says so, and its key leads nowhere", async () => {
  const id = runs.get("L-9");
  await runner.cli("erase", "--item", "loans", "L-9", "--tenant", "acme", "--yes");
  await using tab = await browse(link);
  for (const [address, part] of [
    [`#activity?id=${id}`, "#trace"],
    [`#workflows?workflow=lend&run=${id}`, "#run-past"],
    [`#audit?name=lend&until=${new Date((await json("status", id)).past[0].at).toISOString()}`, "#audit-list"],
    ["#items?entity=loans&tenant=acme&key.loanId=L-9", "#history"],
  ]) {
    await tab.page.goto(link.replace(/#.*/, address));
    await tab.textOf(part).toContain("Its input has been erased.");
    expect(await tab.page.locator('a[href*="key.erased"]').count()).toBe(0);
  }
});

test("a console of the local runner learns of new definitions and their tables, and Refresh draws them on the map", async () => {
  onTestFinished(() => vi.restoreAllMocks());
  const target = await findTarget({ url: runner.url });
  const saved = await (await fetch(`${runner.url}/_local/target`)).json();
  await using tab = await browse(link);
  await tab.go("Map");
  await tab.textOf("#diagram").toContain("plan");
  const listing = saved.listing.filter(({ name }) => name !== "plan");
  await tab.page.route(/_local\/service/, (route) => route.fulfill({ json: { listing } }));
  await tab.press("Refresh", "body");
  await tab.textOf("#diagram").not.toContain("plan");

  const entities = [{ ...saved.entities[0], name: "added" }];
  saved.descriptor.settings.entityTables.added = "its-table";
  vi.spyOn(globalThis, "fetch").mockImplementation(async () => Response.json({ ...saved, listing, entities }));
  vi.spyOn(performance, "now").mockReturnValue(performance.now() + 60_000);
  expect([await target.listing(), await target.entities()]).toEqual([listing, entities]);
  expect(target.runtime.settings.entityTables.added).toBe("its-table");
});
