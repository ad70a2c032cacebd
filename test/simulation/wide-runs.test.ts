import { expect, test } from "vitest";
import * as z from "zod";
import { HOUR, MINUTE, SECOND } from "../../shared/values/time.ts";
import { seeded, times } from "../support/random.ts";
import { onVirtualClock } from "./clock.ts";
import { deploy } from "./platform.ts";
import { plain } from "./stored.ts";

// Runs under a stream of signals, with a thousand branches, or in a loop.

const imported = (get) => async () => ({ default: get() });

/** `options(api, clock, self)` gives the workflow's own options, and any `others` to deploy. */
function withFlow(options, scenario) {
  const random = seeded(1);
  return onVirtualClock(random, (clock) => {
    const platform = deploy(clock, random, (api) => {
      const self = imported(() => flow);
      const { others = [], ...own } = options(api, clock, self);
      const common = {
        allow: "signed-in",
        input: z.object({ id: z.string().trim(), name: z.string().default("note") }),
      };
      const signals = { note: z.object({}), go: z.object({}) };
      const flow = api.defineWorkflow({ ...common, name: "flow", key: "id", signals, ...own });
      const handle = ({ input, send }) => send.flow.signal(input.id, input.name, {});
      return [flow, api.defineCommand({ ...common, name: "tell", sends: { flow: self }, handle }), ...others];
    });
    const row = (id) => plain(platform.tables.items("receipts").get(id));
    const start = async (id = "a") => (await platform.send("flow", { id })).id;
    const tell = (name) => platform.send("tell", { id: "a", name });
    /** Sends signals that no one waits for, until it is told to stop. */
    const pester = (perSecond) => {
      let isOver = false;
      (async () => {
        for (; !isOver; await clock.sleep(SECOND / perSecond)) tell("note");
      })();
      return () => (isOver = true);
    };
    return scenario({ platform, clock, row, start, tell, pester });
  });
}

test.each(["cancelled", "succeeded"])("a run with 96 kept signals, and more coming, is %s within seconds", (status) =>
  withFlow(
    () => ({ stages: { start: ({ wait }) => wait({ go: "end" }), end: ({ done }) => done() } }),
    async ({ platform, clock, row, start, tell, pester }) => {
      const id = await start();
      for (let n = 0; n < 96; n++) await tell("note");
      await clock.sleep(10 * SECOND);
      const stop = pester(3);
      await (status === "cancelled" ? platform.cancel(id) : tell("go"));
      await clock.sleep(5 * SECOND);
      expect(row(id).status).toBe(status);
      stop();
      await clock.sleep(HOUR);
      const unused = [...platform.tables.items("receipts").values()].filter(
        (item) => plain(item).problem?.code === "signal-unused",
      );
      expect(unused.length).toBeGreaterThanOrEqual(96);
    },
  ),
);

test("a kept signal wins over a timeout that is due at once, while spare messages race with the run", () =>
  withFlow(
    () => ({
      state: z.object({ taken: z.int().default(0) }),
      output: z.int(),
      stages: {
        start: ({ wait }) => wait({}, { seconds: 30, next: "rest" }),
        rest: ({ wait }) => wait({}, { seconds: 0, next: "ask" }),
        ask: ({ wait }) => wait({ go: "take" }, { seconds: 0, next: "end" }),
        take({ state, wait }) {
          state.taken++;
          return wait({}, { seconds: 0, next: "ask" });
        },
        end: ({ state, done }) => done(state.taken),
      },
    }),
    async ({ platform, clock, row, start, tell }) => {
      const id = await start();
      for (let n = 0; n < 60; n++) await tell("go");
      await clock.sleep(25 * SECOND);
      for (let n = 0; n < 3000 && row(id).status === "queued"; n++, await clock.sleep(7))
        platform.queueOf("flow").add(`copy-${n}`, JSON.stringify({ format: 1, receipt: id }));
      await clock.sleep(10 * MINUTE);
      expect(row(id)).toMatchObject({ status: "succeeded", result: "60" });
    },
  ));

test("a handler's cancel that is still on its way wins, whenever a look falls around the timeout", async () => {
  for (const msBefore of times(16, (n) => 5 * n))
    await withFlow(
      (api, _clock, self) => ({
        stages: { start: ({ wait }) => wait({}, { seconds: 20, next: "end" }), end: ({ done }) => done() },
        others: [
          api.defineCommand({
            name: "stop",
            allow: "signed-in",
            sends: { flow: self },
            handle: ({ send }) => void send.flow.cancel("a"),
          }),
        ],
      }),
      async ({ platform, clock, row, start }) => {
        const id = await start();
        await clock.sleep(5 * SECOND);
        const queue = platform.queueOf("flow");
        const add = queue.add.bind(queue);
        queue.add = (...message) => JSON.stringify(message).includes(id) && add(...message);
        await platform.send("stop", {});
        await clock.sleep(row(id).run.wait.until - clock.now() - msBefore);
        add("spare", JSON.stringify({ format: 1, receipt: id }));
        await clock.sleep(10 * SECOND);
        expect([msBefore, row(id).status]).toEqual([msBefore, "cancelled"]);
      },
    );
});

test.each([
  ["that are only kept do not run a stage again", 1, 3000, 1],
  // Two invocations may race to take the same signal, and both then begin the stage.
  ["at 20 a second, to a stage that takes 100 ms, run it little more than once each", 100, 100, 125],
])("signals %s", (_, stages, ms, most) => {
  let runs = 0;
  return withFlow(
    (_api, clock) => ({
      state: z.object({ n: z.int().default(0) }),
      stages: {
        start: ({ wait }) => wait({ note: "work" }),
        async work({ state, wait }) {
          runs++;
          await clock.sleep(ms);
          return ++state.n === stages ? wait({ go: "work" }) : wait({ note: "work" });
        },
      },
    }),
    async ({ clock, row, start, pester }) => {
      const id = await start();
      await clock.sleep(SECOND);
      const stop = pester(20);
      await clock.sleep(30 * SECOND);
      stop();
      expect(row(id).run.state.input).toBe(JSON.stringify({ n: stages }));
      expect(runs).toBeLessThanOrEqual(most);
    },
  );
});

/** Each branch sleeps for the seconds that it is given. */
const fanning = (inputs, options) => (api) => {
  const branch = api.defineWorkflow({
    ...{ name: "branch", internal: true, input: z.object({ seconds: z.number() }) },
    stages: { start: ({ input, wait }) => wait({}, { ...input, next: "end" }), end: ({ done }) => done() },
  });
  const start = ({ fanOut }) => fanOut.branch(inputs, { ...options, next: "end" });
  return { others: [branch], sends: { branch: imported(() => branch) }, stages: { start, end: ({ done }) => done() } };
};

test.each([10, 100, 1000])(
  "1,000 branches that end one at a time, %i at once, cost their run 10 reads each at most",
  (atOnce) =>
    withFlow(
      fanning(
        times(1000, (n) => ({ seconds: 1 + (n % atOnce) / 2 })),
        { atOnce },
      ),
      async ({ platform, clock, row, start }) => {
        let reads = 0;
        platform.wire = ({ instance, operation, input }, forward) => {
          if (instance.name === "flow")
            reads += operation === "GetItem" ? 1 : (input.RequestItems?.receipts.Keys.length ?? 0);
          return forward();
        };
        const id = await start();
        await clock.sleep(HOUR / 2);
        expect([row(id).status, reads / 1000]).toEqual([
          "succeeded",
          expect.toSatisfy((each) => each > 1 && each <= 10),
        ]);
      },
    ),
);

test.each([
  [
    "signals itself and waits",
    ({ send, wait }) => {
      send.self.signal("a", "go", {});
      return wait({ go: "start" });
    },
  ],
  ["fans out again at once", ({ fanOut }) => fanOut.nothing([{}], { next: "start" })],
])("a run that %s, for ever, is stopped as a loop", (_, start) =>
  withFlow(
    (api, _clock, self) => {
      const nothing = api.defineCommand({ name: "nothing", internal: true, handle() {} });
      return { others: [nothing], sends: { self, nothing: imported(() => nothing) }, stages: { start } };
    },
    async ({ clock, row, start: begin }) => {
      const id = await begin();
      for (let minutes = 0; minutes < 30 && row(id).status === "queued"; minutes++) await clock.sleep(MINUTE);
      expect(row(id).problem.code).toBe("loop-detected");
    },
  ),
);

test("twenty runs in a chain, which each spend an hour in a fan-out, are no loop", () => {
  let ended = 0;
  return withFlow(
    (api, clock, self) => {
      const { sends, stages, others } = fanning([{ seconds: 3600 }])(api, clock);
      const end = ({ send, done }) => {
        if (++ended < 20) send.self({ id: `n${ended}` });
        return done();
      };
      return { others, sends: { ...sends, self }, stages: { ...stages, end } };
    },
    async ({ clock, start }) => {
      await start();
      await clock.sleep(21 * HOUR);
      expect(ended).toBe(20);
    },
  );
});

test("a cancel that 0.3.0 has kept as a signal is taken before the run's next stage", () => {
  let isPaid = false;
  return withFlow(
    (api, _clock, self) => {
      const handle = ({ send }) => send.flow.cancel("a");
      const end = ({ done }) => {
        isPaid = true;
        return done();
      };
      return {
        others: [api.defineCommand({ name: "stop", allow: "signed-in", sends: { flow: self }, handle })],
        stages: { start: ({ wait }) => wait({ go: "end" }), end },
      };
    },
    async ({ platform, clock, row, start, tell }) => {
      const id = await start();
      await clock.sleep(MINUTE);
      platform.release = (name) => (name === "flow" ? "three" : "today");
      await platform.send("stop", {});
      await clock.sleep(MINUTE);
      platform.release = () => "today";
      await tell("go");
      await clock.sleep(MINUTE);
      expect([row(id).status, isPaid]).toEqual(["cancelled", false]);
    },
  );
});

test("a call that a run has left, and that 0.3.0 has gone past, does not stand in for the next month's", () => {
  const tokens = [];
  let rollBack;
  const charge = (token) => {
    if (tokens.push(token) > 1) return;
    rollBack();
    throw new Error("no answer");
  };
  return withFlow(
    () => ({
      steps: { charge: z.void() },
      delivery: { attempts: 1 },
      onFailure: { start: "rest" },
      stages: {
        start: ({ steps, done }) => steps.charge.run(charge).then(() => done()),
        rest: ({ wait }) => wait({ go: "start" }),
      },
    }),
    async ({ platform, clock, row, start, tell }) => {
      rollBack = () => (platform.release = () => "three");
      const id = await start();
      await clock.sleep(MINUTE);
      platform.release = () => "today";
      await tell("go");
      await clock.sleep(MINUTE);
      expect([row(id).problem?.code, tokens.length]).toEqual(["blocked-by-call", 1]);
    },
  );
});

const stopping = (api, flow, key = "a") =>
  api.defineCommand({
    ...{ name: "stop", allow: "signed-in", input: z.object({}), sends: { flow } },
    handle: ({ send }) => send.flow.cancel(key),
  });

test.each([
  ["its own run", false, "cancelled"],
  ["no run that was started after it was sent", true, "queued"],
])("a handler's cancel that has failed, and is replayed, stops %s", (_, isReplaced, status) =>
  withFlow(
    (api, _clock, self) => ({
      stages: { start: ({ wait }) => wait({ go: "end" }), end: ({ done }) => done() },
      others: [stopping(api, self)],
    }),
    async ({ platform, clock, row, start }) => {
      const { wire } = platform;
      let id = await start();
      await clock.sleep(MINUTE);
      platform.wire = ({ instance, invocation }, forward) =>
        instance.name === "flow" && invocation.event.Records ? instance.crash() : forward();
      await platform.send("stop", {});
      await clock.sleep(2 * HOUR);
      platform.wire = wire;
      const [failed] = [...platform.tables.items("receipts")].find(([, item]) => item.status?.S === "failed");
      if (isReplaced) {
        await platform.cancel(id);
        await clock.sleep(MINUTE);
        id = await start();
        await clock.sleep(MINUTE);
      }
      await platform.operate("replay", { id: failed });
      await clock.sleep(5 * MINUTE);
      expect(row(failed).status).toBe(isReplaced ? "cancelled" : "succeeded");
      expect(row(id).status).toBe(status);
    },
  ),
);

test.each([
  ["stop", "a", "cancelled"],
  ["stop", " a ", "cancelled"],
  ["tell", " a ", "succeeded"],
])("what %s sent to %j before a timeout wins, even if it is delivered after it", (sender, key, status) =>
  withFlow(
    (api, _clock, self) => ({
      rejects: { late: 409 },
      stages: {
        start: ({ wait }) => wait({ go: "end" }, { minutes: 5, next: "late" }),
        late: ({ reject }) => reject("late"),
        end: ({ done }) => done(),
      },
      others: [stopping(api, self, key)],
    }),
    async ({ platform, clock, row, start }) => {
      const { wire } = platform;
      const id = await start(" a ");
      await clock.sleep(5 * MINUTE - 20 * SECOND);
      platform.wire = ({ instance }, forward) => (instance.name === "flow" ? instance.crash() : forward());
      await platform.send(sender, { id: key, name: "go" });
      await clock.sleep(15 * SECOND);
      platform.wire = wire;
      await clock.sleep(HOUR);
      expect(row(id).status).toBe(status);
    },
  ),
);

test("a key that is used again after its receipt has expired leaves an unsettled call of its own", () => {
  const random = seeded(1);
  let calls = 0;
  const handle = async ({ steps }) => {
    if (calls++ % 2 === 1) return;
    await steps.charge.run(() => `ch_${calls}`);
    throw new Error("down");
  };
  return onVirtualClock(random, async (clock) => {
    const platform = deploy(clock, random, (api) => [
      api.defineCommand({
        name: "pay",
        allow: "signed-in",
        input: z.object({}),
        steps: { charge: z.string() },
        handle,
      }),
    ]);
    const pay = () => platform.send("pay", {}, { "idempotency-key": "k" });
    for (const _ of times(2, String)) {
      await pay();
      expect((await pay()).status).toBe(204);
      await clock.sleep(MINUTE);
      platform.tables.expire("receipts", Number.POSITIVE_INFINITY);
    }
    const listed = [...platform.tables.items("receipts").values()]
      .map(plain)
      .filter(({ status }) => status === "failed");
    expect(listed.map((row) => /ch_\d/.exec(JSON.stringify(row))?.[0])).toEqual(["ch_1", "ch_3"]);
  });
});

test("a cancel that is accepted just as a fan-out has ended keeps the next stage from running", () => {
  let isPaid = false;
  return withFlow(
    (api, clock) => {
      const { stages, ...rest } = fanning([{ seconds: 5 }])(api, clock);
      const end = ({ done }) => {
        isPaid = true;
        return done();
      };
      return { ...rest, stages: { ...stages, end } };
    },
    async ({ platform, clock, row, start }) => {
      const { wire } = platform;
      const id = await start();
      let cancelling;
      platform.wire = async ({ instance }, forward) => {
        if (instance.name === "flow" && !cancelling && row(id).run?.stage === "end") {
          cancelling = platform.cancel(id);
          while (!row(id).run.isCancelled) await clock.sleep(1);
          platform.wire = wire;
        }
        return forward();
      };
      await clock.sleep(MINUTE);
      expect([row(id).status, isPaid]).toEqual(["cancelled", false]);
    },
  );
});
