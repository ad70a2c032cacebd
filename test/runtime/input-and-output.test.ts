import { defineQuery, sensitive } from "onceward";
import { testService } from "onceward/testing";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { command, imported } from "../support/definitions.ts";

describe("validation", () => {
  const Input = z.object({
    when: z.date(),
    size: z.int().default(3),
    cents: z.number().transform((euros) => euros * 100),
    tags: z.string().transform((text) => new Set(text.split(","))),
  });
  const GIVEN = { when: new Date("2030-01-31T09:00:00Z"), cents: 2, tags: "a,b" };

  test("dates, defaults and transforms give the same input however a command arrives", async () => {
    const seen = [];
    const options = { input: Input, handle: ({ input }) => void seen.push(input) };
    const [now, later] = [command("now", options), command("later", { ...options, mode: "deferred" })];
    const other = command("other", {
      runs: { now },
      sends: { now: imported(() => now) },
      handle: ({ run, send }) => send.now(GIVEN) && run.now(GIVEN),
    });
    await using service = await testService({ definitions: [now, later, other] });
    for (const [definition, input] of [
      [now, GIVEN],
      [later, GIVEN],
      [other, {}],
    ])
      await service.send(definition, input);
    await service.drain();
    expect(seen).toEqual(Array(4).fill({ when: GIVEN.when, size: 3, cents: 200, tags: new Set(["a", "b"]) }));
  });

  test.each([
    [
      z.object({ at: z.date(), n: z.number().transform((n) => n + 1), unit: z.string().default("kg") }),
      { at: new Date(0), n: 1 },
      { at: "1970-01-01T00:00:00.000Z", n: 2, unit: "kg" },
    ],
    [undefined, "ignored", undefined],
    [z.string().optional(), undefined, undefined],
    [z.null(), null, null],
    [z.string(), "", ""],
  ])("a replay gives the same output as the first answer (%#)", async (output, returned, result) => {
    const giver = command("giver", { output, handle: () => returned });
    await using service = await testService({ definitions: [giver] });
    const answers = [await service.send(giver, {}, { key: "k" }), await service.send(giver, {}, { key: "k" })];
    expect(answers.map((answer) => [answer.status, answer.result])).toEqual(Array(2).fill(["succeeded", result]));
  });

  test("a result that JSON would silently empty is an error", async () => {
    const giver = command("giver", { output: z.unknown(), handle: () => new Float32Array([1]) });
    await using service = await testService({ definitions: [giver] });
    expect((await service.send(giver, {})).status).toBe("error");
  });

  test("an async refinement is awaited, and a duplicate gets the first outcome after it has stopped holding", async () => {
    const taken = new Set();
    const register = command("register", {
      input: z.object({ name: z.string().refine(async (name) => !taken.has(name), "It is taken.") }),
      handle: ({ input }) => void taken.add(input.name),
    });
    await using service = await testService({ definitions: [register] });
    await service.send(register, { name: "ada" }, { key: "k" });
    expect(await service.send(register, { name: "ada" }, { key: "k" })).toMatchObject({
      status: "succeeded",
      replayed: true,
    });
    expect((await service.send(register, { name: "ada" }, { key: "other" })).problem.errors).toEqual([
      { pointer: "#/name", detail: "It is taken." },
    ]);
  });

  test("a query string is coerced by the schema, and text stays text", async () => {
    const Filter = z.object({
      n: z.number(),
      on: z.boolean(),
      zip: z.string(),
      ids: z.array(z.int()),
      since: z.date(),
      size: z.literal([1, 2]),
    });
    const search = defineQuery({
      name: "search",
      allow: "signed-in",
      input: Filter,
      output: Filter,
      handle: ({ input }) => input,
    });
    await using service = await testService({ definitions: [search] });
    const given = { n: -1.5, on: false, zip: "007", ids: [4], since: "2030-01-31T09:00:00.000Z", size: 2 };
    expect((await service.query(search, given)).result).toEqual(given);
    expect(
      (await service.query(search, { ...given, n: "", on: "yes" })).problem.errors.map(({ pointer }) => pointer),
    ).toEqual(["#/n", "#/on"]);
    expect(service.audit()).toEqual([]);
  });
});

test("a predicate sees the validated input, and only true lets the caller in", async () => {
  const own = command("own", {
    input: z.object({ owner: z.string().trim() }),
    allow: { when: async ({ caller, input }) => input.owner === caller.id || input.owner },
  });
  await using service = await testService({ definitions: [own], caller: { id: "ada" } });
  expect([
    (await service.send(own, { owner: " ada " })).status,
    (await service.send(own, { owner: "bob" })).status,
  ]).toEqual(["succeeded", "denied"]);
});

describe("a sensitive value", () => {
  const SECRET = 'pa"ss-w0rd';
  const input = z.object({
    cards: z.array(z.object({ pin: sensitive(z.string()).trim().optional(), label: z.string() })),
    how: z.string(),
  });
  const careless = command("careless", {
    mode: "deferred",
    input,
    rejects: { no: 409 },
    delivery: { attempts: 1 },
    handle({ input: { cards, how }, log, reject }) {
      log(`got ${cards[0].pin}`, { cards, error: new Error(cards[0].pin) });
      if (how === "reject") reject("no", `${cards[0].pin} is wrong`);
      if (how === "throw") throw new Error(`refused ${JSON.stringify(cards)}`, { cause: new Error(cards[0].pin) });
    },
  });

  test.each(["succeed", "reject", "throw"])(
    "reaches no log, audit entry, status or failure list when a careless handler goes on to %s",
    async (how) => {
      await using service = await testService({ definitions: [careless] });
      const sent = await service.send(careless, { cards: [{ pin: ` ${SECRET} `, label: "mine" }], how });
      await service.drain();
      expect(
        JSON.stringify([service.logs, service.audit(), await service.status(sent), await service.failed()]),
      ).not.toContain("ss-w0rd");
      expect(JSON.parse(service.audit()[0].input)).toEqual({ cards: [{ pin: "[redacted]", label: "mine" }], how });
    },
  );

  test("is hidden in a denied request even when it is in the wrong place", async () => {
    const guarded = command("guarded", { input, allow: { roles: ["admin"] } });
    await using service = await testService({ definitions: [guarded] });
    for (const misplaced of [{ cards: SECRET }, { cards: [{ pni: SECRET }] }, [SECRET], SECRET])
      await service.send(guarded, misplaced);
    expect(service.audit()).toHaveLength(4);
    expect(JSON.stringify(service.audit())).not.toContain("ss-w0rd");
  });
});

test("stray fields beside a sensitive one do not garble the faults, and a denied request's audit entry stays small", async () => {
  const input = z.strictObject({ pin: sensitive(z.string()), note: z.string().max(100) });
  const [open, guarded] = [command("open", { input }), command("guarded", { input, allow: { roles: ["admin"] } })];
  await using service = await testService({ definitions: [open, guarded] });
  const given = { pin: "e", note: "x".repeat(200_000), stray: 100 };
  expect((await service.send(open, given)).problem.errors[0].detail).toBe(
    "Too big: expected string to have <=100 characters",
  );
  await service.send(guarded, given);
  expect(JSON.parse(service.audit()[0].input).length).toBeLessThan(2100);
});
