import { expect, onTestFailed, test } from "vitest";
import { startRunner } from "../projects/runner.ts";
import { APP } from "../projects/synth.ts";
import { scratchProject } from "../support/paths.ts";

const TOP = `import * as ow from "onceward"; import * as z from "zod"; const sends = { flow: () => import("./flow.ts") };\n`;
const FILES = {
  "cdk.json": '{"app":"node app.ts"}',
  "app.ts": APP,
  "functions/flow.ts": `${TOP}export default ow.defineWorkflow({ name: "flow", allow: "signed-in", input: z.object({ id: z.string() }), key: "id",
    tags: ["loans"], output: z.string(), state: z.object({ pin: ow.sensitive(z.string()).optional() }), signals: { pin: z.object({ pin: ow.sensitive(z.string()) }), go: z.object({}) },
    stages: { start: ({ wait }) => wait({ pin: "keep" }), keep({ state, received, wait }) { state.pin = received.pin; return wait({ go: "end" }); }, end: ({ state, done }) => done(String(state.pin.length)) } });`,
  "functions/hook.ts": `${TOP}const body = z.object({ pin: ow.sensitive(z.string()) });
    export default ow.defineCommand({ name: "hook", internal: true, input: body, sends, handle: ({ input, send }) => send.flow.signal("a", "pin", input),
      triggers: [ow.webhook({ path: "/hook", verify: ow.githubWebhooks({ secret: "hook" }), body, to: ({ body }) => ({ tenant: "acme", input: body }) })] });`,
  "functions/nap.ts": `${TOP}export default ow.defineWorkflow({ name: "nap", internal: true,
    triggers: [ow.schedule({ rate: { days: 300 }, missed: "none" })],
    stages: { start: ({ wait }) => wait({}, { days: 1, next: "end" }), end: ({ done }) => done() } });`,
  "functions/tell.ts": `${TOP}export const told = ow.defineEvent({ name: "told", data: z.object({}) });
    export default ow.defineCommand({ name: "tell", mode: "deferred", allow: "signed-in", publishes: { told }, limits: { rate: { count: 1, perSeconds: 3600 } }, handle: ({ publish }) => publish.told({}) });`,
  "functions/hear.ts": `${TOP}import { told } from "./tell.ts"; export default ow.defineSubscriber({ name: "hear", on: [told], sends, handle: ({ send }) => send.flow.signal("a", "go", {}) });`,
};

test("a webhook's command and a subscriber signal a run, whose status hides its secrets, and held work says until when", async () => {
  using project = scratchProject(FILES);
  await using runner = await startRunner(project);
  onTestFailed(() => console.error(runner.output.stderr));
  const accept = async (name, input) =>
    JSON.parse((await runner.cli("send", name, input, "--no-wait", "--json")).stdout).id;
  const status = async (id) => (await runner.cli("status", id)).stdout;
  const { id: run, ...started } = JSON.parse((await runner.cli("send", "flow", '{"id":"a"}', "--json")).stdout);
  expect(started).toEqual({ status: "waiting", stage: "start" });
  await runner.cli("fire", "hook", '{"pin":"open-sesame"}');
  await expect.poll(() => status(run)).toMatch(/stage +keep[\s\S]*state +\{"pin":"\[redacted\]"\}/);
  expect(await status(run)).not.toContain("open-sesame");

  expect(await runner.cli("fire", "nap")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^waiting {2}start {2}nap\./),
  });

  await runner.send("tell");
  await expect.poll(() => status(run)).toMatch(/status +succeeded[\s\S]*result +"11"/);
  const held = await accept("tell", "{}");
  await expect.poll(() => status(held)).toMatch(/heldBy +rate\nheldUntil +\d{4}-/);
});

const staged = (stages, upgrade = {}) =>
  `import * as ow from "onceward"; export default ow.defineWorkflow({ name: "flow", allow: "signed-in", upgrade: { stages: ${JSON.stringify(upgrade)} },
    stages: { start: ({ next }) => next("${stages[0]}"), ${stages[0]}: ({ wait }) => wait({}, { days: 1, next: "${stages[1]}" }), ${stages[1]}: ({ done }) => done() } });`;

test("the runner repeats what is left to mend, status gives a stage's new name, and send leads to a failure's cause", async () => {
  using project = scratchProject({
    "cdk.json": FILES["cdk.json"],
    "app.ts": APP,
    "functions/flow.ts": staged(["hold", "end"]),
    "functions/break.ts": `import * as ow from "onceward"; export default ow.defineCommand({ name: "break", mode: "deferred", allow: "signed-in",
      handle() { throw new ow.NonRetryableError("the pump is dry"); } });`,
  });
  await using runner = await startRunner(project);
  onTestFailed(() => console.error(runner.output.stderr));
  const { code, stderr } = await runner.cli("send", "break", "{}");
  const [, failed] = /run: onceward status (\S+)/.exec(stderr);
  expect([code, (await runner.cli("status", failed)).stdout]).toEqual([1, expect.stringContaining("the pump is dry")]);

  const { id } = JSON.parse((await runner.cli("send", "flow", "{}", "--json")).stdout);
  const save = async (source) => {
    const from = runner.output.stderr.length;
    project.write("functions/flow.ts", source);
    await expect.poll(() => runner.output.stderr.slice(from), { timeout: 60_000 }).toContain("Reloaded");
    return runner.output.stderr.slice(from).match(/"\w+" is gone/g);
  };
  expect(await save(staged(["keep", "finish"]))).toEqual(['"end" is gone', '"hold" is gone']);
  expect(await save(staged(["keep", "finish"], { hold: "keep" }))).toEqual(['"end" is gone']);
  expect((await runner.cli("status", id)).stdout).toMatch(/\nstage +keep\n/);
});
