import { defineMiddleware, definePipeline, NonRetryableError } from "onceward";
import { testService } from "onceward/testing";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { command } from "../support/definitions.ts";
import { linesOf, scribe, sending, serviceOf, started, workflow, write } from "./support.ts";

const down = () => {
  throw new Error("down");
};
const SLOWLY = { delivery: { attempts: 2, backoffSeconds: 60 } };
const WAITS = {
  signals: { go: z.object({}) },
  stages: { start: ({ wait }) => wait({ go: "end" }), end: ({ done }) => done() },
};

describe("an accepted cancel wins", () => {
  test.each([
    ["an onFailure stage backs off", { start: "other" }],
    ["two stages fall back on each other", { start: "other", other: "start" }],
  ])("while %s", async (_, onFailure) => {
    let isUp = false;
    const stage = ({ done }) => (isUp ? done() : down());
    const flow = workflow({ ...SLOWLY, onFailure, stages: { start: stage, other: stage } });
    const service = await serviceOf(flow);
    const run = await service.send(flow, {});
    await service.drain({ backoff: true });
    await service.advance({ seconds: 61 });
    await service.drain({ backoff: true });
    expect(await service.status(run)).toMatchObject({ stage: "other", status: "queued" });
    isUp = true;
    expect(await service.cancel(run)).toBe(true);
    await service.drain();
    expect((await service.status(run)).status).toBe("cancelled");
  });

  test("over stages that fall back on each other with a call unanswered, which is then listed", async () => {
    const stage = ({ steps }) => {
      void steps.call.started;
      return steps.call.run(down);
    };
    const onFailure = { start: "other", other: "start" };
    const flow = workflow({ ...SLOWLY, steps: { call: z.void() }, onFailure, stages: { start: stage, other: stage } });
    const service = await serviceOf(flow);
    const run = await service.send(flow, {});
    await service.drain({ backoff: true });
    await service.cancel(run);
    await service.drain();
    expect([(await service.status(run)).status, await service.failed()]).toMatchObject([
      "cancelled",
      [{ code: "unsettled-call" }],
    ]);
  });

  test("over a run that failed at start", async () => {
    const { service, run, now } = await started(workflow({ stages: { start: down } }));
    await expect(service.move(run.id, "start")).rejects.toThrow("replay it, or cancel it");
    expect([await service.cancel(run), (await now()).status, await service.failed()]).toEqual([true, "cancelled", []]);
  });
});

test("an operator skips an undo whose command has left sends, and the others are sent", async () => {
  const gone = command("gone", { handle() {} });
  const start = ({ undo, wait }) => {
    for (const line of ["first", undefined, "last"]) line ? undo.scribe({ line }) : undo.gone({});
    return wait({}, { days: 1, next: "start" });
  };
  const { service, run, now } = await started(
    workflow({ sends: sending({ gone, scribe: scribe() }), stages: { start } }),
  );
  const definitions = [workflow({ sends: sending({ scribe: scribe() }), stages: { start } })];
  await service.deploy({ definitions, accept: ["definition:flow"] });
  await service.cancel(run);
  expect(await now()).toMatchObject({ status: "failed", code: "cannot-go-on" });
  await service.discard(run.id);
  expect([(await now()).status, await linesOf(service)]).toEqual(["cancelled", ["last", "first"]]);
});

test("a child workflow whose undo was rejected can be replayed after its parent has been cancelled", async () => {
  const trouble = new Map([["refund", "reject"]]);
  const start = ({ undo, wait }) => {
    undo.scribe({ line: "refund" });
    return wait({}, { days: 9, next: "start" });
  };
  const child = workflow({ name: "child", sends: sending({ scribe: scribe(trouble) }), stages: { start } });
  const stages = { start: ({ fanOut }) => fanOut.child([{}], { next: "end" }), end: ({ done }) => done() };
  const { service, run, now } = await started(workflow({ sends: sending({ child }), stages }));
  await service.cancel(run);
  expect((await now()).status).toBe("cancelled");
  const [held] = await service.failed();
  expect(held).toMatchObject({ name: "child", code: "undo-failed" });
  trouble.clear();
  await service.replay(held.id);
  await service.drain();
  expect([await service.failed(), await linesOf(service)]).toEqual([[], ["refund"]]);
});

test.each([
  [true, false, ["undone"], 0],
  [false, true, [], 0],
  [undefined, true, ["undone"], 1],
  [undefined, false, [], 1],
])(
  "an undo with evenIfRejected %s, in a stage that rejects and has begun a step: %s",
  async (evenIfRejected, calls, lines, warnings) => {
    const start = async ({ undo, steps, reject }) => {
      undo.scribe({ line: "undone" }, { evenIfRejected });
      if (calls) await steps.call.run(() => {});
      return reject("no");
    };
    const { service, now } = await started(
      workflow({ sends: sending({ scribe: scribe() }), steps: { call: z.void() }, stages: { start } }),
    );
    expect([(await now()).status, await linesOf(service)]).toEqual(["rejected", lines]);
    expect(service.logs.filter(({ message }) => message.includes("evenIfRejected"))).toHaveLength(warnings);
  },
);

describe("keys", () => {
  test.each([
    ["waits", WAITS.stages],
    ["ends at once", { start: ({ done }) => done() }],
  ])("with reuseKeys false, a run that %s uses its key for ever, and a late signal is unused", async (_, stages) => {
    const flow = workflow({ ...WAITS, stages, reuseKeys: false });
    const { service, now } = await started(flow);
    const again = async () => {
      const run = await service.send(flow, {});
      await service.drain();
      return (await service.status(run)).code;
    };
    expect(await again()).toBe("key-used");
    await service.signal(flow, "a", "go", {});
    expect((await now()).status).toBe("succeeded");
    const late = await service.signal(flow, "a", "go", {});
    expect([await again(), (await service.status(late)).code]).toEqual(["key-used", "signal-unused"]);
    expect(() => workflow({ ...WAITS, key: undefined, reuseKeys: false })).toThrow('needs a "key"');
  });

  test("a start that is rejected does not use its key", async () => {
    let isOpen = false;
    const flow = workflow({
      reuseKeys: false,
      stages: { start: ({ done, reject }) => (isOpen ? done() : reject("no")) },
    });
    const { service } = await started(flow);
    isOpen = true;
    const run = await service.send(flow, {});
    await service.drain();
    expect((await service.status(run)).status).toBe("succeeded");
  });

  test.each([true, false])(
    "a signal's key is parsed as the run's was, and signals keep their order (early: %s)",
    async (isEarly) => {
      const heard = [];
      const listen = ({ received, wait, done }) =>
        received && heard.push(received.n) === 40 ? done() : wait({ go: "start" });
      const input = z.object({ id: z.string().trim().toLowerCase() });
      const flow = workflow({ input, signals: { go: z.object({ n: z.int() }) }, stages: { start: listen } });
      const numbers = Array.from({ length: 40 }, (_, n) => n);
      const handle = ({ send }) => numbers.forEach((n) => void send.flow.signal(" Ada ", "go", { n }));
      const poke = command("poke", { sends: sending({ flow }), handle });
      const service = await serviceOf(flow, poke);
      for (const [definition, given] of [
        [poke, {}],
        [flow, { id: " Ada " }],
      ][isEarly ? "slice" : "reverse"]()) {
        await service.send(definition, given);
        await service.drain();
      }
      expect(heard).toEqual(numbers);
    },
  );

  test.each([
    ["order:1", "before"],
    ["order:1", "after"],
    ["1", "after"],
  ])("a schema prefixes the key, and a signal for %s that comes %s the start is delivered", async (key, when) => {
    const flow = workflow({ ...WAITS, input: z.object({ id: z.string().transform((id) => `order:${id}`) }) });
    const poke = command("poke", { sends: sending({ flow }), handle: ({ send }) => send.flow.signal(key, "go", {}) });
    const service = await serviceOf(flow, poke);
    const signal = () => service.send(poke, {}).then(() => service.drain());
    if (when === "before") await signal();
    const run = await service.send(flow, { id: "1" });
    await service.drain();
    if (when === "after") await signal();
    expect((await service.status(run)).status).toBe("succeeded");
  });

  test.each([
    ["is now lower-cased", z.string(), z.string().toLowerCase()],
    ["is no longer trimmed", z.string().trim(), z.string()],
    ["is an address that is now lower-cased", z.email(), z.email().toLowerCase()],
    [
      "is now lower-cased ahead of a pipe",
      z.string().trim().pipe(z.email()),
      z.string().trim().toLowerCase().pipe(z.email()),
    ],
    ["gains a prefix", z.string(), z.string().transform((id) => `order:${id}`)],
  ])("synthesis stops if the key %s, since a used key would be free again", async (_, before, after) => {
    const keyed = (id) => workflow({ ...WAITS, reuseKeys: false, input: z.object({ id }) });
    const service = await serviceOf(keyed(before));
    await service.deploy({ definitions: [keyed(before.describe("The same."))] });
    await expect(service.deploy({ definitions: [keyed(after)] })).rejects.toThrow("rewritten in another way");
  });

  test.each([{ id: "" }, { id: "  " }, {}])("%j has no key, and is refused with 400", async (given) => {
    const flow = workflow({ ...WAITS, input: z.object({ id: z.string().trim().optional() }) });
    const { problem } = await (await serviceOf(flow)).send(flow, given);
    expect(problem).toMatchObject({ status: 400, errors: [{ pointer: "#/id" }] });
  });
});

describe("a handler cancels a run", () => {
  const start = ({ undo, wait }) => {
    undo.scribe({ line: "undone" });
    return wait({}, { days: 9, next: "start" });
  };
  const cancelling = (key, stages = { start }) => {
    const flow = workflow({ key, sends: sending({ scribe: scribe() }), stages });
    const handle = ({ input, send, reject }) => {
      const started = input.starts && send.flow({}, { delaySeconds: 60 });
      send.flow.cancel(input.key);
      return input.rejects ? reject("no") : started;
    };
    return [
      flow,
      command("stop", { input: z.any(), output: z.any(), rejects: { no: 409 }, sends: sending({ flow }), handle }),
    ];
  };

  test.each(["id", undefined])("by its key or its id (key: %s), as part of its commit", async (key) => {
    const [flow, stop] = cancelling(key);
    const { service, run, now } = await started(flow, {}, stop);
    await service.send(stop, { key: key ? "a" : run.id, rejects: true });
    expect((await now()).status).toBe("waiting");
    await service.as({ tenant: "other" }).send(stop, { key: key ? "a" : run.id });
    expect((await now()).status).toBe("waiting");
    await service.send(stop, { key: key ? "a" : run.id });
    expect([(await now()).status, await linesOf(service)]).toEqual(["cancelled", ["undone"]]);
  });

  test.each([1, 200])("that the cancel has overtaken, before any of its %i branches starts", async (length) => {
    const lines = Array.from({ length }, () => ({ line: "paid" }));
    const [flow, stop] = cancelling("id", {
      start: ({ fanOut }) => fanOut.scribe(lines, { atOnce: 100, next: "end" }),
      end: ({ done }) => done(),
    });
    const service = await serviceOf(flow, stop);
    const { result: id } = await service.send(stop, { key: "a", starts: true });
    await service.drain({ backoff: true });
    await service.advance({ minutes: 2, drain: true });
    expect([(await service.status({ id })).status, await linesOf(service)]).toEqual(["cancelled", []]);
  });

  test("that has not begun, so that its first stage commits nothing", async () => {
    const [flow, stop] = cancelling("id", { start: ({ tx, done }) => write(tx, "paid").then(() => done()) });
    const service = await serviceOf(flow, stop);
    const { result: id } = await service.send(stop, { key: "a", starts: true });
    await service.drain({ backoff: true });
    await service.advance({ minutes: 2, drain: true });
    expect([(await service.status({ id })).status, await linesOf(service)]).toEqual(["cancelled", []]);
  });

  test.each([
    [[10, 20, 30], "done"],
    [[30, 10], "done"],
    [[10, 20, 30], "wait"],
    [[30, 10], "wait"],
    [[35, 25, 5], "wait"],
  ])("each time that it puts another in its place (minutes: %j, then: %s)", async (delays, then) => {
    const pay = async ({ tx, done, wait }) => {
      await write(tx, "paid");
      return then === "done" ? done() : wait({}, { seconds: 1, next: "end" });
    };
    const flow = workflow({ stages: { start: pay, end: ({ done }) => done() } });
    const handle = ({ input, send }) => {
      send.flow.cancel("a");
      send.flow({}, { delaySeconds: input.minutes * 60 });
    };
    const book = command("book", { input: z.any(), sends: sending({ flow }), handle });
    const service = await serviceOf(flow, book);
    for (const minutes of delays) {
      await service.send(book, { minutes });
      await service.advance({ seconds: 1, drain: true });
    }
    for (let n = 0; n < 8; n++) await service.advance({ minutes: 5, drain: true });
    expect(await linesOf(service)).toEqual(["paid"]);
  });

  test("that is delayed for longer than signals are kept, and every other start that is waiting", async () => {
    const stages = { start: ({ tx, done }) => write(tx, "paid").then(() => done()) };
    const flow = workflow({ stages, keepSignalsDays: 1 });
    const handle = ({ send }) => {
      const ids = [60, 120, 3 * 86_400].map((delaySeconds) => send.flow({}, { delaySeconds }));
      send.flow.cancel("a");
      return ids;
    };
    const stop = command("stop", { output: z.any(), sends: sending({ flow }), handle });
    const service = await serviceOf(flow, stop);
    const { result: ids } = await service.send(stop, {});
    for (let n = 0; n < 4; n++) await service.advance({ days: 1, drain: true });
    for (const id of ids) expect((await service.status({ id })).status).toBe("cancelled");
    expect(await linesOf(service)).toEqual([]);
  });

  test("that the cancel has overtaken, and no run that is started afterwards", async () => {
    const [flow, stop] = cancelling("id");
    const service = await serviceOf(flow, stop);
    const { result: id } = await service.send(stop, { key: "a", starts: true });
    await service.advance({ minutes: 2, drain: true });
    expect((await service.status({ id })).status).toBe("cancelled");
    await service.send(stop, { key: "a" });
    await service.advance({ minutes: 2, drain: true });
    const later = await service.send(flow, {});
    await service.drain();
    expect((await service.status(later)).status).toBe("waiting");
  });
});

test("a NonRetryableError fails work on its first attempt, or sends a run to its onFailure stage", async () => {
  let runs = 0;
  const handle = () => {
    throw new NonRetryableError(`no such account (${++runs})`);
  };
  const { now } = await started(command("once", { mode: "deferred", handle }));
  expect([(await now()).status, runs]).toEqual(["failed", 1]);
  const stages = { start: handle, other: ({ failure, done }) => done(failure.reason) };
  const flow = await started(workflow({ output: z.string(), onFailure: { start: "other" }, stages }));
  expect((await flow.now()).result).toContain("no such account (2)");
});

test.each([{ steps: { call: z.void() } }, { onFailure: { start: "start" } }])(
  "middleware runs once for the first stage of a workflow with %j",
  async (options) => {
    const ran = [];
    const noting = (name) => defineMiddleware({ name, before: () => void ran.push(name) });
    const flow = workflow({ ...options, middleware: [noting("own")], stages: { start: ({ done }) => done() } });
    await using service = await testService({
      definitions: [flow],
      pipeline: definePipeline({ middleware: [noting("all")] }),
    });
    await service.send(flow, {});
    await service.drain();
    expect(ran).toEqual(["all", "own"]);
  },
);

describe("erasing a caller lists as left", () => {
  test("another's run that holds their signal's data, until it ends", async () => {
    const stages = { ...WAITS.stages, end: down };
    const flow = workflow({ ...WAITS, stages });
    const { service, run } = await started(flow);
    await service.as({ id: "ada" }).signal(flow, "a", "go", {});
    await service.drain();
    expect(await service.erase({ caller: "ada" })).toMatchObject({
      isComplete: false,
      unended: expect.arrayContaining([run.id]),
    });
    await service.cancel(run);
    await service.drain();
    expect((await service.erase({ caller: "ada" })).isComplete).toBe(true);
  });

  test("the branches of their run, which then gets their results", async () => {
    const limits = { rate: { count: 1, perSeconds: 60 } };
    const branch = command("branch", { mode: "deferred", limits, output: z.int(), handle: () => 7 });
    const report = async ({ branches, done }) => done((await branches.outcomes()).items.map(({ result }) => result));
    const stages = { start: ({ fanOut }) => fanOut.branch([{}, {}], { next: "report" }), report };
    const { service, now } = await started(workflow({ output: z.any(), sends: sending({ branch }), stages }));
    expect(await now()).toMatchObject({ branches: { succeeded: 1, running: 1 } });
    expect((await service.erase({ caller: "tester" })).unended).toHaveLength(3);
    await service.advance({ minutes: 5, drain: true });
    expect((await now()).result).toEqual([7, 7]);
  });
});

test.each([
  ["another stage leaves the failure behind", "other", "none"],
  ["that same stage keeps the failure", "giveUp", "start"],
])("a move from a failed onFailure stage to %s", async (_, stage, result) => {
  let isDown = true;
  const report = ({ failure, done }) => (isDown ? down() : done(failure?.stage ?? "none"));
  const stages = { start: down, giveUp: report, other: report };
  const { service, run, now } = await started(
    workflow({ output: z.string(), delivery: { attempts: 1 }, onFailure: { start: "giveUp" }, stages }),
  );
  isDown = false;
  await service.move(run.id, stage);
  expect((await now()).result).toBe(result);
});
