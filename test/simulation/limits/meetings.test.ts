import { describe, expect, test } from "vitest";
import * as z from "zod";
import { HOUR, MINUTE, SECOND } from "../../../shared/values/time.ts";
import { times } from "../../support/random.ts";
import { serviceError } from "../models/service-error.ts";
import { mostAtOnce, withCommands } from "./backlog.ts";

// Limits beside middleware, callers, other systems' messages and deployments.

const rate = (count, perSeconds, more) => ({ rate: { count, perSeconds, ...more } });

describe("work that is called and never reaches its handler", () => {
  const throwing = (error) => (api, isStopped) => ({
    middleware: [
      api.defineMiddleware({
        name: "guard",
        before({ input }) {
          if (isStopped(input)) throw error(api);
        },
      }),
    ],
  });
  const postponed = throwing(({ Unavailable }) => new Unavailable("Later.", { retryAfterSeconds: 3600 }));
  const denied = (_, isStopped) => ({ allow: { roles: ["staff"], when: ({ input }) => !isStopped(input) } });

  test.each([
    ["postponed", "a concurrency", postponed, { concurrency: { count: 2 } }],
    ["postponed", "a large concurrency", postponed, { concurrency: { count: 10 } }],
    ["postponed", "a rate", postponed, rate(5, 1)],
    ["denied", "a concurrency", denied, { concurrency: { count: 2 } }],
    ["denied", "two counts", denied, { concurrency: { count: 2, by: "tenant" }, ...rate(5, 1) }],
  ])("gives its turn to the next, if it is %s under %s", (_how, _what, stopping, limits) => {
    let isSuspended = false;
    return withCommands(
      (api) => ({ work: { limits, ...stopping(api, ({ key }) => isSuspended && key === "suspended") } }),
      async ({ clock, starts, logs, burst, untilEnded }) => {
        await burst("work", 100, () => ({ key: "suspended", ms: 3000 }));
        await clock.sleep(SECOND / 2);
        const others = await burst("work", 6);
        await clock.sleep(SECOND / 2);
        isSuspended = true;
        await untilEnded(others, 40 * SECOND);
        expect(starts.length).toBeLessThan(30);
        await clock.sleep(3 * MINUTE);
        expect(logs.filter(({ StalledLimits }) => StalledLimits)).toEqual([]);
      },
    );
  });

  test("gives its turn to the next, if it is a subscriber's own event, which it now ignores", () =>
    withCommands(
      (api, revision) => {
        const paid = api.defineEvent({ name: "paid", data: z.object({ n: z.int(), ms: z.int() }) });
        const handle = ({ publish, input, event }) => publish.paid({ ...(input ?? event.data), ms: 1000 });
        const limits = { concurrency: { count: 1 } };
        return {
          work: { publishes: { paid }, handle },
          echo: { on: [paid], publishes: { paid }, handle, limits, ignoreOwn: revision > 0 },
        };
      },
      async ({ platform, clock, starts, burst }) => {
        await burst("work", 30);
        await clock.sleep(50 * SECOND);
        platform.revision = () => 1;
        await burst("work", 1, () => ({ n: -1 }));
        await clock.sleep(20 * SECOND);
        expect(starts.filter(({ n }) => n === -1).map(({ name }) => name)).toEqual(["work", "echo"]);
      },
    ));

  test("gives its turn to the next, if its tenant has been erased", () =>
    withCommands(
      () => ({ work: { limits: rate(2, 3) } }),
      async ({ platform, clock, logs, burst, untilEnded }) => {
        await burst("work", 12);
        await clock.sleep(SECOND);
        const { id } = await platform.send("work", { n: 0, ms: 0 }, {}, { tenant: "other" });
        await clock.sleep(SECOND);
        await platform.operate("erase", { subject: { tenant: "acme" } });
        await untilEnded([id], 30 * SECOND);
        await clock.sleep(3 * MINUTE);
        expect(logs.filter(({ StalledLimits }) => StalledLimits)).toEqual([]);
      },
    ));

  test("gives its turn to the next, if a new debounce holds it", () => {
    const concurrency = { name: "bank", count: 1 };
    const debounce = { seconds: 3600, by: { field: "n" } };
    return withCommands(
      (_, revision) => ({
        work: { limits: revision ? { concurrency, debounce } : { concurrency } },
        other: { limits: { concurrency } },
      }),
      async ({ platform, clock, logs, burst, untilEnded }) => {
        await burst("work", 30, () => ({ ms: 2000 }));
        await clock.sleep(3 * SECOND);
        platform.revision = () => 1;
        await untilEnded(await burst("other", 10), 20 * SECOND);
        await clock.sleep(3 * MINUTE);
        expect(logs.filter(({ StalledLimits }) => StalledLimits)).toEqual([]);
      },
    );
  });
});

test.each([
  ["a rate", rate(10, 60)],
  ["a concurrency", { concurrency: { count: 1 } }],
  ["two counts", { concurrency: { count: 2, by: "tenant" }, ...rate(10, 60) }],
])("work that its handler keeps postponing takes turns with later work, under %s", (_, limits) =>
  withCommands(
    ({ Unavailable }) => ({
      work: {
        limits,
        handle({ input }) {
          if (input.key === "not ready") throw new Unavailable("Later.", { retryAfterSeconds: 5 });
        },
      },
    }),
    async ({ clock, burst, untilEnded }) => {
      await burst("work", 30, () => ({ key: "not ready", ms: 4000 }));
      await clock.sleep(SECOND);
      await untilEnded(await burst("work", 1), 10 * MINUTE);
    },
  ),
);

test.each([
  ["a rate", (own) => ({ rate: [own, { count: 10, perSeconds: 60 }] })],
  ["a concurrency", (own) => ({ rate: own, concurrency: { count: 1 } })],
])("work that keeps pausing its key takes turns with other keys at %s that they share", (_, limits) =>
  withCommands(
    ({ Unavailable }) => ({
      work: {
        limits: limits({ count: 10, perSeconds: 1, by: { field: "key" } }),
        handle({ input }) {
          if (input.key !== "welcome") throw new Unavailable("Busy.", { retryAfterSeconds: 2, pausesLimit: true });
        },
      },
    }),
    async ({ clock, burst, untilEnded }) => {
      await burst("work", 30, (n) => ({ key: `refused ${n}`, ms: 4000 }));
      await clock.sleep(SECOND);
      await untilEnded(await burst("work", 1, () => ({ key: "welcome" })), 10 * MINUTE);
    },
  ),
);

test.each([2, 120])(
  "a command that keeps pausing its limit for %i s lets later work start between two pauses",
  (seconds) =>
    withCommands(
      ({ Unavailable }) => ({
        work: {
          limits: { concurrency: { count: 1 } },
          handle({ input }) {
            if (input.key === "refused")
              throw new Unavailable("Busy.", { retryAfterSeconds: seconds, pausesLimit: true });
          },
        },
      }),
      async ({ clock, burst, untilEnded }) => {
        await burst("work", 1, () => ({ key: "refused" }));
        await clock.sleep(SECOND);
        await untilEnded(await burst("work", 5), 10 * MINUTE);
      },
    ),
);

test.each([
  ["for each tenant", 1, { concurrency: { count: 1, by: "tenant" }, ...rate(10, 1) }],
  ["of another name", 3, { concurrency: { count: 3 }, ...rate(10, 1, { name: "bank" }) }],
])("work that keeps pausing its rate does not keep its turn at a concurrency %s", (_, refused, limits) =>
  withCommands(
    ({ Unavailable }) => ({
      work: {
        limits,
        handle({ input }) {
          if (input.key === "refused") throw new Unavailable("Busy.", { retryAfterSeconds: 2, pausesLimit: true });
        },
      },
    }),
    async ({ clock, starts, burst, untilEnded }) => {
      await burst("work", refused, () => ({ key: "refused", ms: 500 }));
      await clock.sleep(300);
      await untilEnded(await burst("work", 5), MINUTE);
      expect(mostAtOnce(starts.filter(({ end }) => end))).toBe(refused);
    },
  ),
);

test("a message for cancelled work costs a few reads, however many lines it says have called it", () =>
  withCommands(
    () => ({ work: { limits: rate(1, 86_400) } }),
    async ({ platform, clock, burst, taken }) => {
      const ids = await burst("work", 2);
      await clock.sleep(5 * SECOND);
      const id = ids.find((each) => platform.statusOf(each) === "queued");
      await platform.cancel(id);
      const readsFor = async (lineOf) => {
        const body = JSON.stringify({ receipt: id, calls: times(200, lineOf) });
        taken();
        await platform.invoke("work", {
          Records: [{ messageId: "m", body, attributes: {}, eventSourceARN: "sim-work" }],
        });
        return taken().calls;
      };
      const one = await readsFor(() => "_limit.work.service.a.0.work.all");
      expect(one).toBeLessThan(5);
      expect(await readsFor((n) => `_limit.work.service.${n}.0.work.all`)).toBeLessThan(20);
      expect(await readsFor((n) => `_limit.other.service.${n}.0.other.all`)).toBeLessThan(one);
    },
  ));

describe("a turn that is kept for a caller", () => {
  test("is not kept from a line while the caller waits for another limit", () => {
    const concurrency = { name: "bank", count: 1 };
    return withCommands(
      () => ({
        work: { limits: { concurrency } },
        ask: { limits: { concurrency, ...rate(1, 86_400, { name: "bank" }) }, mode: "sync" },
      }),
      async ({ platform, clock, burst, untilEnded }) => {
        await platform.send("ask", { n: 0, ms: 0 });
        const ids = await burst("work", 10, () => ({ ms: 1000 }));
        await clock.sleep(SECOND);
        // One of these finds the slot free.
        for (let n = 0; n < 200; n++) expect((await platform.send("ask", { n, ms: 0 })).status).toBe(429);
        await untilEnded(ids, 2 * MINUTE);
      },
    );
  });

  test("does not outlast the rate that it was kept under", () =>
    withCommands(
      (_, revision) => {
        const limits = rate(1, [86_400, 1][revision], { name: "bank" });
        return { work: { limits }, ask: { limits, mode: "sync" } };
      },
      async ({ platform, clock, burst, untilEnded }) => {
        const ids = await burst("work", 5);
        await clock.sleep(HOUR);
        expect((await platform.send("ask", { n: 0, ms: 0 })).status).toBe(429);
        platform.revision = () => 1;
        await untilEnded(ids, MINUTE + 10 * SECOND);
      },
    ));
});

describe("limits by a field", () => {
  const by = (field) => ({ by: { field } });

  test("waiting work follows a change of the field within a minute", () =>
    withCommands(
      (_, revision) => ({ work: { limits: rate(1, 86_400, by(["key", "n"][revision])) } }),
      async ({ platform, clock, burst, untilEnded }) => {
        const ids = await burst("work", 8, () => ({ key: "a" }));
        await clock.sleep(HOUR);
        platform.revision = () => 1;
        await untilEnded(ids, MINUTE + 5 * SECOND);
      },
    ));

  test.each([
    ["a concurrency", { concurrency: { count: 2, ...by("key") } }],
    ["a rate", rate(1, 1, by("key"))],
  ])("a line of %s keeps moving when a new schema gives its work another key", (_, limits) =>
    withCommands(
      (_api, revision) => {
        const key = revision ? z.string().toLowerCase() : z.string();
        return { work: { limits, input: z.object({ n: z.int(), ms: z.int(), key }) } };
      },
      async ({ platform, clock, starts, burst, untilEnded }) => {
        const ids = await burst("work", 60, () => ({ key: "A", ms: 1000 }));
        await clock.sleep(3 * SECOND);
        platform.revision = () => 1;
        await untilEnded(ids, 2 * MINUTE);
        expect(starts).toHaveLength(60);
      },
    ),
  );

  test("waiting is free under two limits that have a field each", () =>
    withCommands(
      () => ({ work: { limits: { concurrency: { count: 1, ...by("n") }, ...rate(1, 86_400, by("key")) } } }),
      async ({ clock, burst, taken }) => {
        await burst("work", 40, (n) => ({ key: `key ${n >> 1}` }));
        await clock.sleep(5 * MINUTE);
        taken();
        await clock.sleep(10 * MINUTE);
        expect(taken()).toMatchObject({ units: 0, messages: 0 });
      },
    ));
});

describe("a line that its definition has left", () => {
  test("does not slow those who shared its limit, and may no longer read its receipts", () => {
    const limits = { concurrency: { name: "bank", count: 1 } };
    return withCommands(
      (_, revision) => ({ work: { limits }, old: { limits: revision ? undefined : limits } }),
      async ({ platform, clock, logs, burst, untilEnded }) => {
        await burst("work", 1, () => ({ ms: 5000 }));
        await clock.sleep(SECOND);
        const ids = await burst("old", 3);
        await clock.sleep(SECOND);
        platform.revision = () => 1;
        platform.wire = async ({ instance, input }, forward) => {
          const readsOld = input.RequestItems?.receipts?.Keys.some(({ _pk }) => _pk.S.startsWith("old."));
          if (instance.name === "work" && readsOld) throw serviceError("AccessDeniedException");
          return forward();
        };
        await untilEnded(ids, 2 * MINUTE);
        logs.length = 0;
        await untilEnded(await burst("work", 10), 5 * SECOND);
        expect(logs.filter(({ level }) => level === "warn")).toEqual([]);
      },
    );
  });

  test("does not start work again that is running from it", () =>
    withCommands(
      (_, revision) => ({
        work: { limits: { concurrency: { name: ["a", "b"][revision], count: 2 } }, lambda: { timeoutSeconds: 300 } },
      }),
      async ({ platform, clock, starts, burst, untilEnded }) => {
        const ids = await burst("work", 6, () => ({ ms: 100 * SECOND }));
        await clock.sleep(110 * SECOND);
        platform.revision = () => 1;
        await untilEnded(ids, 10 * MINUTE);
        expect(starts).toHaveLength(6);
      },
    ));
});

describe("a debounce", () => {
  const limits = { debounce: { seconds: 1 } };
  const sendDirect = ({ messaging }, input) => {
    const MessageBody = JSON.stringify({ id: `m${input.n}`, tenant: "acme", input });
    messaging.call("SendMessageBatch", { QueueUrl: "sqs/sim-work", Entries: [{ Id: "0", MessageBody }] });
  };

  test.each(
    [
      ["beside a rate", rate(1, 60), rate(1, 60)],
      ["beside a concurrency", { concurrency: { count: 1 } }, { concurrency: { count: 1 } }],
      ["in place of a rate", rate(1, 3600), {}],
    ].flatMap((each) => [5, 600].map((seconds) => [seconds, ...each])),
  )("of %i s that is added %s gives the last word to the last of the backlog", async (seconds, _, before, kept) => {
    for (const seed of [1, 2, 3])
      await withCommands(
        (_api, revision) => ({ work: { limits: revision ? { ...kept, debounce: { seconds } } : before } }),
        async ({ platform, clock, starts, burst, untilEnded }) => {
          const ids = [];
          for (let n = 0; n < 12; n++, await clock.sleep(100))
            ids.push(...(await burst("work", 1, () => ({ n, ms: n < 11 ? 4000 : 10 }))));
          platform.revision = () => 1;
          await untilEnded(ids, 30 * MINUTE);
          expect([starts.toSorted((a, b) => a.end - b.end).at(-1).n, mostAtOnce(starts)]).toEqual([11, 1]);
        },
        { seed },
      );
  });

  test.each([
    ["lengthened", { seconds: 60 }, { seconds: 3600 }, 3620],
    ["given a longer maxSeconds", { seconds: 60, maxSeconds: 60 }, { seconds: 60, maxSeconds: 600 }, 80],
    ["shortened", { seconds: 3600 }, { seconds: 60 }, 3620],
  ])("that is %s holds a waiting input for the longer of its two times", (_, before, after, seconds) =>
    withCommands(
      (_api, revision) => ({ work: { limits: { debounce: [before, after][revision] } } }),
      async ({ platform, clock, starts, burst }) => {
        const from = clock.now();
        for (const n of [0, 1]) await burst("work", 1, () => ({ n })).then(() => clock.sleep(20 * SECOND));
        platform.revision = () => 1;
        await clock.sleep(2 * HOUR);
        expect(starts.map(({ at }) => Math.floor((at - from) / (10 * SECOND)) * 10)).toEqual([seconds]);
      },
    ),
  );

  test.each([
    ["no other limit", {}],
    ["a rate", rate(1, 20)],
    ["a slow rate", rate(1, 100)],
    ["a large rate", rate(40, 1)],
  ])("starts an input once, though it has waited for the one before to end, with %s", (_, others) =>
    withCommands(
      () => ({ work: { limits: { ...limits, ...others }, lambda: { timeoutSeconds: 60 } } }),
      async ({ platform, clock, starts, burst }) => {
        const ids = [];
        for (const [n, seconds] of [3, 7, 0].entries()) {
          if (n === 2) while (starts.length < 2) await clock.sleep(100);
          ids.push(...(await burst("work", 1, () => ({ n, ms: [12_000, 20_000, 100][n] }))));
          await clock.sleep(seconds * SECOND);
        }
        await clock.sleep(5 * MINUTE);
        expect([starts.map(({ n }) => n), mostAtOnce(starts)]).toEqual([[0, 1, 2], 1]);
        expect(ids.map(platform.statusOf)).toEqual(times(3, () => "succeeded"));
      },
    ),
  );

  test.each([
    ["no other limit", {}],
    ["a rate", rate(1, 20)],
  ])("starts the last input once after such a wait, with %s", (_, others) =>
    withCommands(
      () => ({ work: { limits: { ...limits, ...others }, lambda: { timeoutSeconds: 60 } } }),
      async ({ clock, starts, burst }) => {
        for (const n of [0, 1]) await burst("work", 1, () => ({ n, ms: 12_000 })).then(() => clock.sleep(3 * SECOND));
        await clock.sleep(5 * MINUTE);
        expect(starts.map(({ n }) => n)).toEqual([0, 1]);
      },
    ),
  );

  const down = () => Promise.reject(new Error("down"));

  test.each([
    ["has an error", 3, down],
    ["fails", 1, down],
    ["is postponed", 3, ({ Unavailable }) => Promise.reject(new Unavailable("Later.", { retryAfterSeconds: 5 }))],
    ["times out", 3, () => new Promise(() => {})],
  ])("starts an input that has waited long for the one before, as soon as that %s", (_, attempts, goWrong) => {
    let tries = 0;
    return withCommands(
      (api) => ({
        work: {
          limits: { ...limits, ...rate(10, 1) },
          delivery: { attempts },
          handle({ input }) {
            if (tries++ === 0) throw new api.Unavailable("Busy.", { retryAfterSeconds: 2400, pausesLimit: true });
            return input.n === 0 ? goWrong(api) : undefined;
          },
        },
      }),
      async ({ clock, starts, burst }) => {
        for (const n of [0, 1]) await burst("work", 1, () => ({ n })).then(() => clock.sleep(20 * SECOND));
        await clock.sleep(HOUR);
        expect(starts.map(({ n }) => n)).toEqual([0, 0, 1]);
        expect(starts[2].at - starts[1].at).toBeLessThan(20 * SECOND);
      },
    );
  });

  test("soon starts an input that looks just as the one before comes back from an error, and steps aside", () => {
    let tries = 0;
    return withCommands(
      ({ Unavailable }) => ({
        work: {
          limits: { ...limits, ...rate(10, 1) },
          handle({ input }) {
            if (tries++ === 0) throw new Unavailable("Busy.", { retryAfterSeconds: 600, pausesLimit: true });
            return input.n === 0 ? down() : undefined;
          },
        },
      }),
      async ({ platform, clock, starts, burst }) => {
        await burst("work", 1).then(() => clock.sleep(20 * SECOND));
        const [last] = await burst("work", 1, () => ({ n: 1 }));
        // The one before has gone by the time that the last one's wait is written.
        platform.wire = async ({ input }, forward) => {
          const isWait = input.Item?._pk.S === last && input.Item.held?.M.hasMessage?.BOOL === false;
          if (isWait) await clock.sleep(SECOND / 2);
          return forward();
        };
        await clock.sleep(HOUR / 2);
        expect(starts.map(({ n }) => n)).toEqual([0, 0, 1]);
        expect(starts[2].at - starts[1].at).toBeLessThan(70 * SECOND);
      },
    );
  });

  test("runs at maxSeconds under direct messages that come several at a time", () =>
    withCommands(
      () => ({ work: { limits: { debounce: { seconds: 5, maxSeconds: 10 } } } }),
      async ({ platform, clock, starts }) => {
        for (let n = 0; n < 105; await clock.sleep(SECOND))
          for (const end = n + 3; n < end; n++) {
            sendDirect(platform, { n, ms: 0 });
            await clock.sleep(1);
          }
        expect(starts).toHaveLength(3);
      },
    ));

  test.each([
    ["in order", [0, 1]],
    ["out of order", [1, 0]],
  ])("gives the last word to the last of two direct messages that come late, %s", (_, order) =>
    withCommands(
      () => ({ work: { limits } }),
      async ({ platform, clock, starts }) => {
        const sentAt = clock.now() - MINUTE;
        for (const n of order) {
          const body = JSON.stringify({ id: `m${n}`, tenant: "acme", input: { n, ms: [3000, 100][n] } });
          const attributes = { SentTimestamp: String(sentAt + 100 * n) };
          void platform.invoke("work", {
            Records: [{ messageId: `m${n}`, body, attributes, eventSourceARN: "sim-work" }],
          });
          await clock.sleep(200);
        }
        await clock.sleep(MINUTE);
        expect([starts.toSorted((a, b) => a.end - b.end).at(-1).n, mostAtOnce(starts)]).toEqual([1, 1]);
      },
    ),
  );

  test.each([1, 2, 3])("runs the input of the last of some ordered senders that share a batch (seed %i)", (seed) =>
    withCommands(
      (api) => {
        const work = api.defineCommand({ name: "work", mode: "deferred", allow: "signed-in", handle() {} });
        const handle = ({ send, input }) => {
          if (input.n === 0) send.work({ ...input, n: -1 });
          send.work(input);
        };
        return { work: { limits }, edit: { orderBy: "key", sends: { work: async () => ({ default: work }) }, handle } };
      },
      async ({ platform, clock, starts }) => {
        platform.paused.add("edit");
        for (let n = 0; n < 5; n++) await platform.send("edit", { n, ms: 0, key: "a" });
        platform.resume("edit");
        await clock.sleep(MINUTE);
        expect(starts.filter(({ name }) => name === "work").map(({ n }) => n)).toEqual([4]);
      },
      { seed },
    ),
  );

  test("runs the input of the last of some ordered senders, after a batch that has sent many", () =>
    withCommands(
      (api) => {
        const work = api.defineCommand({ name: "work", mode: "deferred", allow: "signed-in", handle() {} });
        const handle = ({ send, input }) => {
          for (let n = 0; n < 20; n++) send.work({ ...input, key: `other ${n}` });
          send.work(input);
        };
        return {
          work: { limits: { debounce: { seconds: 5, by: { field: "key" } } } },
          edit: { orderBy: "key", sends: { work: async () => ({ default: work }) }, handle },
        };
      },
      async ({ platform, clock, starts }) => {
        platform.paused.add("edit");
        for (let n = 0; n < 11; n++) await platform.send("edit", { n, ms: 0, key: "a" });
        platform.resume("edit");
        await clock.sleep(MINUTE);
        expect(starts.filter(({ name, key }) => name === "work" && key === "a").map(({ n }) => n)).toEqual([10]);
      },
    ));

  test("does not start an input beside an earlier one that was postponed, and is running again", () => {
    let hasPostponed = false;
    const postponing =
      ({ Unavailable }) =>
      () => {
        if (hasPostponed) return;
        hasPostponed = true;
        throw new Unavailable("Later.", { retryAfterSeconds: 1 });
      };
    return withCommands(
      (api) => ({ work: { limits, handle: postponing(api) } }),
      async ({ platform, clock, starts, burst }) => {
        const ids = await burst("work", 1, () => ({ ms: 8000 }));
        while (starts.length < 2) await clock.sleep(SECOND / 2);
        ids.push(...(await burst("work", 1, () => ({ n: 1, ms: 100 }))));
        await clock.sleep(MINUTE);
        expect([mostAtOnce(starts), ids.map(platform.statusOf)]).toEqual([1, ["succeeded", "succeeded"]]);
      },
    );
  });
});
