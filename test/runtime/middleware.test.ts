import { defineMiddleware, definePipeline, defineService, Unavailable } from "onceward";
import { testService } from "onceward/testing";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { accounts, centsOf, command, credit } from "../support/definitions.ts";

const tracing = (calls, name, options) =>
  defineMiddleware({
    name,
    before: () => void calls.push(`${name} before`),
    around: (_context, next) =>
      calls.push(`${name} in`) ? next().finally(() => calls.push(`${name} out`)) : undefined,
    after: (_context, { status }) => calls.push(`${name} after ${status}`),
    ...options,
  });

describe("middleware", () => {
  test("runs the pipeline's first, around each attempt, and before and after once", async () => {
    const calls = [];
    const pipeline = definePipeline({
      middleware: [tracing(calls, "all"), tracing(calls, "unpicked", { when: ({ tags }) => tags.includes("other") })],
    });
    const tagged = command("tagged", {
      tags: ["mine"],
      middleware: [tracing(calls, "own")],
      handle: ({ tx }) => tx.accounts.get("a"),
    });
    await using service = await testService({ definitions: [tagged], pipeline });
    await service.seed(accounts, { id: "a", cents: 0 });
    service.forceConflict(accounts.key("a"));
    await service.send(tagged, {});
    const attempt = ["all in", "own in", "own out", "all out"];
    expect(calls).toEqual([
      "all before",
      "own before",
      ...attempt,
      ...attempt,
      "own after succeeded",
      "all after succeeded",
    ]);
  });

  test("decorates an inner command too, and a deferred one only when it runs", async () => {
    const calls = [];
    const pipeline = definePipeline({
      middleware: [defineMiddleware({ name: "names", before: ({ name }) => void calls.push(name) })],
    });
    const outer = command("outer", {
      mode: "deferred",
      runs: { credit },
      handle: ({ run }) => run.credit({ id: "a", cents: 1 }),
    });
    await using service = await testService({ definitions: [outer], pipeline });
    await service.send(outer, {});
    expect(calls).toEqual([]);
    await service.drain();
    expect(calls).toEqual(["outer", "credit"]);
  });

  test("adds values, and a result that it changes is the one stored and replayed", async () => {
    let factor = 2;
    const scale = defineMiddleware({
      name: "scale",
      before: () => ({ base: 21 }),
      around: async (_context, next) => (await next()) * factor++,
    });
    const answer = command("answer", { output: z.number(), middleware: [scale], handle: ({ values }) => values.base });
    await using service = await testService({ definitions: [answer] });
    expect(await service.send(answer, {}, { key: "k" })).toMatchObject({ result: 42, replayed: false });
    expect(await service.send(answer, {}, { key: "k" })).toMatchObject({ result: 42, replayed: true });
  });

  test("that answers early, or in place of a failed handler, commits none of the handler's writes", async () => {
    const fallback = defineMiddleware({
      name: "fallback",
      around: ({ input }, next) => (input.early ? "early" : next().catch(() => "fallback")),
    });
    const failing = command("failing", {
      input: z.object({ early: z.boolean() }),
      output: z.string(),
      middleware: [fallback],
      handle({ tx }) {
        tx.accounts.put({ id: "a", cents: 1 });
        throw new Error("no");
      },
    });
    await using service = await testService({ definitions: [failing] });
    const results = [await service.send(failing, { early: true }), await service.send(failing, { early: false })];
    expect([results.map(({ result }) => result), await centsOf(service, "a")]).toEqual([
      ["early", "fallback"],
      undefined,
    ]);
  });

  test("has no after where its before did not run, and a throwing after changes nothing", async () => {
    const calls = [];
    const noisy = tracing(calls, "noisy", { after: () => Promise.reject(new Error(String(calls.push("after")))) });
    const strict = command("strict", { middleware: [noisy] });
    await using service = await testService({ definitions: [strict] });
    expect([(await service.send(strict, { stray: 1 })).status, calls]).toEqual(["invalid", []]);
    expect((await service.send(strict, {})).status).toBe("succeeded");
    expect(calls.filter((call) => call === "after")).toHaveLength(1);
  });

  test("that says Unavailable makes queued work wait without using its attempts", async () => {
    let pauses = 0;
    const pause = defineMiddleware({
      name: "pause",
      before: () => (pauses++ < 4 ? Promise.reject(new Unavailable("later", { retryAfterSeconds: 10 })) : undefined),
    });
    const patient = command("patient", { mode: "deferred", delivery: { attempts: 1 }, middleware: [pause] });
    await using service = await testService({ definitions: [patient] });
    const sent = await service.send(patient, {});
    for (let round = 0; round < 5; round++) await service.drain().then(() => service.advance({ seconds: 11 }));
    expect((await service.status(sent)).status).toBe("succeeded");
  });
});

describe("a service", () => {
  test("is made when first touched: once for the container, or once for each command and then disposed", async () => {
    const calls = [];
    const pool = defineService({ name: "pool", create: () => calls.push("pool") });
    const unused = defineService({ name: "unused", create: () => calls.push("unused") });
    const session = defineService({
      name: "session",
      lifetime: "command",
      needs: { pool },
      create: async (needs) => needs.pool && calls.push("open"),
      dispose: () => calls.push("close"),
    });
    const inner = command("inner", { services: { session }, handle: ({ services }) => services.session });
    const user = command("user", {
      input: z.object({ fail: z.boolean() }),
      services: { session, unused },
      runs: { inner },
      async handle({ input, services, run }) {
        await services.session;
        await run.inner({});
        if (input.fail) throw new Error("no");
      },
    });
    await using service = await testService({ definitions: [user] });
    await service.send(user, { fail: false });
    await service.send(user, { fail: true });
    expect(calls).toEqual(["pool", "open", "close", "open", "close"]);

    service.replace(session, Promise.resolve(0));
    await service.send(user, { fail: false });
    expect(calls).toHaveLength(5);
  });

  test("whose start failed is tried again by the next command", async () => {
    let starts = 0;
    const secret = defineService({
      name: "secret",
      create: async () => (starts++ === 0 ? Promise.reject(new Error("not yet")) : "ready"),
    });
    const user = command("user", {
      output: z.string(),
      services: { secret },
      handle: ({ services }) => services.secret,
    });
    await using service = await testService({ definitions: [user] });
    expect([(await service.send(user, {})).status, (await service.send(user, {})).result]).toEqual(["error", "ready"]);
  });
});
