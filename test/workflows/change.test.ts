import { describe, expect, test } from "vitest";
import * as z from "zod";
import { command } from "../support/definitions.ts";
import { linesOf, scribe, sending, serviceOf, started, workflow, write } from "./support.ts";

const noting = (line, move) => async (context) => write(context.tx, line).then(() => move(context));
const base = {
  signals: { go: z.object({ by: z.string().optional() }) },
  state: z.object({ cents: z.bigint().optional() }),
  sends: sending({ scribe: scribe() }),
  stages: {
    start: ({ state, wait }) =>
      Object.assign(state, { cents: 250n }) && wait({ go: "ship" }, { days: 7, next: "ship" }),
    ship: noting("ship", ({ done }) => done()),
  },
};

test("stages are added, reordered and rewritten while a run sleeps", async () => {
  const { service, now } = await started(workflow(base));
  const stages = {
    thank: noting("thank", ({ done }) => done()),
    ship: noting("ship anew", ({ next }) => next("thank")),
    check: noting("check", ({ wait }) => wait({}, { days: 7, next: "ship" })),
    start: ({ next }) => next("check"),
  };
  await service.deploy({ definitions: [workflow({ ...base, stages })] });
  await service.advance({ days: 7 });
  expect([(await now()).status, await linesOf(service)]).toEqual(["succeeded", ["ship anew", "thank"]]);
});

test("25 deployments, each of which renames a stage and changes the state, and then a signal", async () => {
  const { service, now } = await started(workflow(base));
  let flow;
  for (let version = 2; version <= 26; version++) {
    const [stage, field] = [`ship${version}`, `cents${version}`];
    const old = ["ship", ...Array.from({ length: version - 2 }, (_, n) => `ship${n + 2}`)];
    flow = workflow({
      ...base,
      version,
      state: z.object({ [field]: z.bigint().default(0n) }),
      upgrade: {
        stages: Object.fromEntries(old.map((name) => [name, stage])),
        state: (stored, from) => ({ [field]: stored[from === 1 ? "cents" : `cents${from}`] + 1n }),
      },
      stages: {
        start: ({ wait }) => wait({ go: stage }),
        [stage]: async ({ state, received, tx, done }) =>
          write(tx, `${stage} ${state[field]} ${received.by}`).then(() => done()),
      },
    });
    await service.deploy({ definitions: [flow] });
  }
  await service.signal(flow, "a", "go", { by: "ada" });
  expect([(await now()).status, await linesOf(service)]).toEqual(["succeeded", ["ship26 251 ada"]]);
});

test("a workflow with no key gets its first signal, and a new default, while a run sleeps", async () => {
  const start = ({ wait }) => wait({}, { days: 1, next: "ask" });
  const { service, run, now } = await started(
    workflow({ key: undefined, stages: { start, ask: ({ done }) => done() } }),
  );
  const tags = [];
  const flow = workflow({
    key: undefined,
    input: z.strictObject({ id: z.string().default("a"), tag: z.string().default(() => crypto.randomUUID()) }),
    signals: { go: z.object({}) },
    stages: {
      start,
      ask: ({ input, wait }) => tags.push(input.tag) && wait({ go: "finish" }),
      finish: ({ input, done }) => tags.push(input.tag) && done(),
    },
  });
  await service.deploy({ definitions: [flow] });
  await service.signal(flow, run.id, "go", {});
  await service.advance({ days: 1 });
  expect([(await now()).status, tags.at(-1)]).toEqual(["succeeded", tags.at(-2)]);
});

test("a run's input is upgraded", async () => {
  const { service, now } = await started(workflow(base));
  const flow = workflow({
    ...base,
    version: 2,
    input: z.strictObject({ id: z.string(), speed: z.string() }),
    upgrade: { input: (stored) => ({ ...stored, speed: `slow for ${stored.id}` }) },
    stages: { ...base.stages, ship: async ({ input, tx, done }) => write(tx, input.speed).then(() => done()) },
  });
  await service.deploy({ definitions: [flow] });
  await service.signal(flow, "a", "go", {});
  expect([(await now()).status, await linesOf(service)]).toEqual(["succeeded", ["slow for a"]]);
});

test.each([
  [{ stages: { start: base.stages.start } }, /the stage "ship" is gone.*upgrade: \{ stages/],
  [{ state: z.object({ cents: z.boolean().optional() }) }, /in the state, \/cents.*"upgrade.state"/],
  [
    { state: z.object({ cents: z.boolean().optional() }), version: 2, upgrade: { input: (same) => same } },
    /"upgrade.state"/,
  ],
  [
    { input: z.strictObject({ id: z.string(), n: z.int() }), version: 2, upgrade: { state: (same) => same } },
    /"upgrade.input"/,
  ],
  [{ state: z.object({ amount: z.int().default(0) }) }, /in the state, \/cents is gone and \/amount is new/],
  [{ signals: {} }, /the signal "go" is gone/],
  [{ signals: { go: z.object({ by: z.string() }) } }, /in the signal "go", \/by is now required/],
  [{ receives: { ship: "go" } }, /"ship" now receives "go"/],
  [{ key: undefined }, /"key" changes from id to none/],
  [{ sends: {} }, /no longer sends scribe/],
])("a change that would strand runs stops synthesis: %#", async (change, message) => {
  const service = await serviceOf(workflow(base));
  await expect(service.deploy({ definitions: [workflow({ ...base, ...change })] })).rejects.toThrow(message);
});

test("so does dropping a mapping, or the workflow itself", async () => {
  const service = await serviceOf(workflow({ ...base, upgrade: { stages: { send: "ship" } } }));
  await expect(service.deploy({ definitions: [workflow(base)] })).rejects.toThrow(/the stage "send" is gone/);
  await expect(service.deploy({ definitions: [command("flow")] })).rejects.toThrow(/no longer a workflow/);
});

test("a run whose stage was dropped all the same waits for the code, fails with the reason, and goes on once it is back", async () => {
  const flow = workflow(base);
  const { service, run, now } = await started(flow);
  const without = workflow({ ...base, stages: { start: base.stages.start } });
  await service.deploy({ definitions: [without], accept: ["definition:flow"] });
  await service.signal(flow, "a", "go", {});
  await service.advance({ minutes: 4, drain: true });
  expect((await service.status(run)).status).toBe("queued");
  await service.advance({ minutes: 2, drain: true });
  expect((await service.status(run)).problem.detail).toMatch(/at the stage "ship", which this code lacks/);
  await service.deploy({ definitions: [flow] });
  await service.replay(run.id);
  expect([(await now()).status, await linesOf(service)]).toEqual(["succeeded", ["ship"]]);
});

test("a run whose workflow has become a command fails with the reason, and can be replayed or discarded", async () => {
  const flow = workflow(base);
  const { service, run } = await started(flow);
  const other = await service.send(flow, { id: "b" });
  await service.drain();
  const input = z.strictObject({ id: z.string().default("a") });
  const plain = command("flow", { mode: "deferred", input, handle: () => expect.unreachable() });
  await service.deploy({ definitions: [plain], accept: ["definition:flow"] });
  await service.advance({ days: 30, drain: true });
  expect(await service.failed()).toMatchObject(Array(2).fill({ error: expect.stringContaining("no workflow now") }));
  await service.discard(other.id);
  await service.deploy({ definitions: [flow] });
  await service.replay(run.id);
  await service.drain();
  expect([(await service.status(run)).status, (await service.status(other)).status]).toEqual([
    "succeeded",
    "cancelled",
  ]);
});

test("a command becomes a workflow, and what was queued for it starts as a run", async () => {
  const before = command("flow", { mode: "deferred", input: z.strictObject({ id: z.string().default("a") }) });
  const service = await serviceOf(before);
  const run = await service.send(before, {});
  await service.deploy({ definitions: [workflow(base)] });
  await service.drain();
  expect(await service.status(run)).toMatchObject({ status: "waiting", stage: "start" });
});

describe("a field that has been added to a strict schema is rolled back", () => {
  const id = z.string().default("a");
  const drawn = z.string().default(() => crypto.randomUUID());

  test.each([
    ["an older run has been given its default", drawn, 0, {}],
    ["a newer run has its default", drawn, 1, {}],
    ["a newer run was started with it", z.string().optional(), 1, { tag: "gift" }],
  ])("in the input, and %s", async (_, tag, startedBy, given) => {
    const tags = [];
    const start = ({ input, wait }) => tags.push(input.tag) && wait({}, { days: 1, next: "start" });
    const flows = [{ id }, { id, tag }].map((shape) => workflow({ input: z.strictObject(shape), stages: { start } }));
    const { service, now } = await started(flows[startedBy], given);
    for (const index of [1, 0, 0, 1]) {
      await service.deploy({ definitions: [flows[index]], accept: ["definition:flow"] });
      await service.advance({ days: 1 });
      expect((await now()).status).toBe("waiting");
    }
    expect([tags.length, tags[4]]).toEqual([5, expect.stringMatching(tags[1])]);
  });

  test("in a signal that a run has kept", async () => {
    const stages = { ...base.stages, start: ({ wait }) => wait({}, { days: 1, next: "ask" }) };
    const ask = ({ wait }) => wait({ go: "ship" });
    const [older, newer] = [{}, { by: z.string().optional() }].map((shape) =>
      workflow({ signals: { go: z.strictObject(shape) }, stages: { ...stages, ask } }),
    );
    const { service, now } = await started(newer);
    await service.signal(newer, "a", "go", { by: "ada" });
    await service.drain();
    await service.deploy({ definitions: [older], accept: ["definition:flow"] });
    await service.advance({ days: 1 });
    expect([(await now()).status, await linesOf(service)]).toEqual(["succeeded", ["ship"]]);
  });
});

test("a workflow gets its first step while a run sleeps, and that run has used its key though it is rejected", async () => {
  const stages = { start: ({ wait }) => wait({}, { days: 1, next: "expire" }), expire: ({ reject }) => reject("no") };
  const { service, now } = await started(workflow({ reuseKeys: false, stages }));
  const flow = workflow({ reuseKeys: false, stages, steps: { call: z.void() } });
  await service.deploy({ definitions: [flow] });
  await service.advance({ days: 1 });
  expect((await now()).code).toBe("no");
  const second = await service.send(flow, {});
  await service.drain();
  expect((await service.status(second)).code).toBe("key-used");
});

test.each([
  ["state", "gives what the schema refuses", () => ({ cents: "many" })],
  ["state", "throws", (stored) => stored.no.such],
  ["input", "throws", (stored) => stored.no.such],
])("upgrade.%s %s: the run stays at its stage, and does not go to onFailure", async (part, _, faulty) => {
  const stages = { ...base.stages, giveUp: ({ reject }) => reject("no") };
  const flow = (more) =>
    workflow({ ...base, stages, onFailure: { ship: "giveUp" }, delivery: { attempts: 1 }, ...more });
  const { service, run, now } = await started(flow({}));
  await service.deploy({ definitions: [flow({ version: 2, upgrade: { [part]: faulty } })] });
  await service.advance({ days: 7 });
  expect(await now()).toMatchObject({ status: "failed", stage: "ship" });
  await service.deploy({ definitions: [flow({ version: 2, upgrade: { [part]: (same) => same } })] });
  await service.replay(run.id);
  expect([(await now()).status, await linesOf(service)]).toEqual(["succeeded", ["ship"]]);
});

test("a run whose signal the code cannot read stays at its stage, and does not go to onFailure", async () => {
  const stages = {
    start: ({ wait }) => wait({ go: "ship" }),
    ship: ({ done }) => (isDown ? Promise.reject(new Error("down")) : done()),
    giveUp: ({ reject }) => reject("no"),
  };
  let isDown = true;
  const flow = (by, onFailure) =>
    workflow({ stages, signals: { go: z.object({ by }) }, onFailure, delivery: { attempts: 1 } });
  const first = flow(z.string(), {});
  const { service, run, now } = await started(first);
  await service.signal(first, "a", "go", { by: "bo" });
  await now();
  isDown = false;
  await service.deploy({ definitions: [flow(z.int(), { ship: "giveUp" })], accept: ["definition:flow"] });
  await service.replay(run.id);
  expect(await now()).toMatchObject({ status: "failed", stage: "ship" });
  await service.deploy({ definitions: [flow(z.string(), { ship: "giveUp" })], accept: ["definition:flow"] });
  await service.replay(run.id);
  expect((await now()).status).toBe("succeeded");
});
