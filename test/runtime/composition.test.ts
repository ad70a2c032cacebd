import { defineEvent, defineSequence } from "onceward";
import { testService } from "onceward/testing";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { accounts, centsOf, command, credit, imported, outcomes } from "../support/definitions.ts";
import { times } from "../support/random.ts";

const happened = defineEvent({ name: "happened", data: z.object({}) });
const adminOnly = command("admin-only", { allow: { roles: ["admin"] } });

describe("run", () => {
  test("an inner rejection drops only the inner writes, and reaches the caller as a value", async () => {
    const outer = command("outer", {
      output: z.string(),
      runs: { credit },
      async handle({ run }) {
        await run.credit({ id: "a", cents: 5 });
        return (await run.credit({ id: "a", cents: -9 })).code;
      },
    });
    await using service = await testService({ definitions: [outer] });
    expect((await service.send(outer, {})).result).toBe("overdrawn");
    expect(await centsOf(service, "a")).toBe(5);
    expect(outcomes(service)).toEqual(["credit succeeded", "credit rejected", "outer succeeded"]);
  });

  test("inner commands started together, or never awaited, lose none of each other's writes", async () => {
    const outer = command("outer", {
      runs: { credit },
      handle: ({ run }) => void times(5, () => run.credit({ id: "a", cents: 1 })),
    });
    await using service = await testService({ definitions: [outer] });
    await service.send(outer, {});
    expect(await centsOf(service, "a")).toBe(5);
  });

  test("a conflict on an inner command's item runs the outermost again, and audits one attempt", async () => {
    const outer = command("outer", { runs: { credit }, handle: ({ run }) => run.credit({ id: "a", cents: 1 }) });
    await using service = await testService({ definitions: [outer] });
    await service.seed(accounts, { id: "a", cents: 0 });
    service.forceConflict(accounts.key("a"), (account) => ({ ...account, cents: 10 }));
    await service.send(outer, {});
    expect(await centsOf(service, "a")).toBe(11);
    expect(service.audit()).toMatchObject([
      { name: "credit", via: "run" },
      { name: "outer", attempts: 2, retries: ["conflict"] },
    ]);
  });

  test("the inner command is authorized and validated, and catching its failure does not let the outer commit", async () => {
    const outer = command("outer", {
      input: z.object({ inner: z.string() }),
      runs: { adminOnly, credit },
      async handle({ input, run, tx }) {
        tx.accounts.put({ id: "a", cents: 1 });
        await run[input.inner]({}).catch(() => {});
      },
    });
    await using service = await testService({ definitions: [outer] });
    expect((await service.send(outer, { inner: "adminOnly" })).status).toBe("denied");
    expect((await service.send(outer, { inner: "credit" })).status).toBe("error");
    expect(await centsOf(service, "a")).toBeUndefined();
    expect(outcomes(service)).toEqual(["admin-only denied", "outer denied", "outer error"]);
    expect((await service.as({ roles: ["admin"] }).send(outer, { inner: "adminOnly" })).status).toBe("succeeded");
  });

  test("a command that needs more than one transaction holds fails whole, and says what to do", async () => {
    const outer = command("outer", {
      handle: ({ tx }) => void times(99, (n) => tx.accounts.put({ id: `a${n}`, cents: 1 })),
    });
    await using service = await testService({ definitions: [outer] });
    expect((await service.send(outer, {})).status).toBe("error");
    expect([await centsOf(service, "a0"), service.audit()[0].reason]).toEqual([
      undefined,
      expect.stringMatching(/101 items.*split the work with send/),
    ]);
  });
});

describe("send", () => {
  test("queues a synchronous command too, with the first caller, tenant and correlation id", async () => {
    const sender = command("sender", {
      sends: { credit: imported(() => credit) },
      handle: ({ send }) => void send.credit({ id: "a", cents: 3 }),
    });
    await using service = await testService({ definitions: [sender], caller: { id: "ada", tenant: "acme" } });
    await service.send(sender, {});
    expect(await centsOf(service, "a")).toBeUndefined();
    await service.drain({ copies: 2 });
    const [first, second] = service.audit();
    expect(second).toMatchObject({
      name: "credit",
      caller: "ada",
      tenant: "acme",
      correlationId: first.correlationId,
      causationId: first.id,
    });
    expect([await centsOf(service, "a"), service.audit().length]).toEqual([3, 2]);
  });

  test("a sent command that its caller may not send is set aside at once", async () => {
    const sender = command("sender", {
      sends: { adminOnly: imported(() => adminOnly) },
      handle: ({ send }) => void send.adminOnly({}),
    });
    await using service = await testService({ definitions: [sender] });
    await service.send(sender, {});
    await service.drain();
    expect(await service.failed()).toMatchObject([{ name: "admin-only", code: "forbidden" }]);
    expect(outcomes(service)).toEqual(["sender succeeded", "admin-only denied"]);
  });

  test.each([1, 900, 901, 365 * 86_400])("a delay of %i seconds is never early", async (delaySeconds) => {
    const sender = command("sender", {
      sends: { credit: imported(() => credit) },
      handle: ({ send }) => void send.credit({ id: "a", cents: 1 }, { delaySeconds }),
    });
    await using service = await testService({ definitions: [sender] });
    await service.send(sender, {});
    const centsAfter = async (seconds) => {
      await service.advance({ seconds });
      await service.drain();
      return centsOf(service, "a");
    };
    expect([await centsAfter(delaySeconds - 0.5), await centsAfter(2)]).toEqual([undefined, 1]);
  });

  test("commands sent to an ordered one keep the order of sending", async () => {
    const seen = [];
    const ordered = command("ordered", {
      mode: "deferred",
      orderBy: "key",
      input: z.object({ key: z.string(), n: z.int() }),
      handle: ({ input }) => void seen.push(input.n),
    });
    const sender = command("sender", {
      sends: { ordered: imported(() => ordered) },
      handle: ({ send }) => void times(12, (n) => send.ordered({ key: "k", n })),
    });
    await using service = await testService({ definitions: [sender] });
    await service.send(sender, {});
    await service.send(ordered, { key: "k", n: 12 });
    await service.drain();
    expect(seen).toEqual(times(13, (n) => n));
  });

  test.each(["reject", "throw"])(
    "a command that ends by %s emits nothing, even if it catches its own rejection",
    async (how) => {
      const sender = command("sender", {
        rejects: { no: 409 },
        sends: { credit: imported(() => credit) },
        publishes: { happened },
        handle({ send, publish, reject }) {
          send.credit({ id: "a", cents: 1 });
          publish.happened({});
          if (how === "throw") throw new Error("no");
          try {
            reject("no");
          } catch {}
        },
      });
      await using service = await testService({ definitions: [sender] });
      expect((await service.send(sender, {})).status).toBe(how === "throw" ? "error" : "rejected");
      await service.drain();
      expect([service.events(), await centsOf(service, "a")]).toEqual([[], undefined]);
    },
  );
});

describe("a sequence", () => {
  const sequence = (onFailure) =>
    defineSequence({ name: "steps", allow: "signed-in", onFailure })
      .step(credit, () => ({ id: "a", cents: 5 }))
      .step(credit, () => ({ id: "a", cents: -9 }), { key: "overdraw" })
      .step(adminOnly, () => ({}))
      .step(credit, ({ outcomes: [first] }) => ({ id: "b", cents: first.result.cents * 2 }), { key: "double" });

  test.each([
    ["stop", ["succeeded", "rejected", "skipped", "skipped"], undefined],
    ["continue", ["succeeded", "rejected", "denied", "succeeded"], 10],
  ])("told to %s returns every step's outcome", async (onFailure, statuses, b) => {
    const steps = sequence(onFailure);
    await using service = await testService({ definitions: [steps] });
    expect((await service.send(steps, {})).result.steps.map(({ status }) => status)).toEqual(statuses);
    expect([await centsOf(service, "a"), await centsOf(service, "b")]).toEqual([5, b]);
  });

  test("that is deferred, and fails midway, repeats no step on redelivery or replay", async () => {
    let broken = true;
    const flaky = command("flaky", {
      publishes: { happened },
      handle: ({ publish }) => (broken ? Promise.reject(new Error("down")) : publish.happened({})),
    });
    const steps = defineSequence({ name: "steps", allow: "signed-in", mode: "deferred" })
      .step(credit, () => ({ id: "a", cents: 5 }))
      .step(flaky, () => ({}));
    await using service = await testService({ definitions: [steps] });
    const sent = await service.send(steps, {});
    await service.drain();
    expect((await service.status(sent)).status).toBe("failed");
    broken = false;
    await service.replay(sent.id);
    await service.drain();
    expect([(await service.status(sent)).status, await centsOf(service, "a"), service.events().length]).toEqual([
      "succeeded",
      5,
      1,
    ]);
  });
});

test("a batch that outgrows one transaction is split, and each command still sees the one before", async () => {
  const wide = command("wide", {
    mode: "deferred",
    input: z.object({ n: z.int() }),
    runs: { credit },
    async handle({ input, tx, run }) {
      for (let i = 0; i < 30; i++) tx.accounts.put({ id: `${input.n}/${i}`, cents: 1 });
      await run.credit({ id: "total", cents: 1 });
    },
  });
  await using service = await testService({ definitions: [wide] });
  for (let n = 0; n < 10; n++) await service.send(wide, { n });
  await service.drain();
  expect([await centsOf(service, "total"), await centsOf(service, "9/29")]).toEqual([10, 1]);
  expect(
    service
      .audit()
      .filter(({ name }) => name === "wide")
      .map(({ attempts }) => attempts),
  ).toEqual(times(10, () => 1));
});

test("a handler that throws on half of someone else's transaction is run again", async () => {
  let interfere;
  const balanced = command("balanced", {
    async handle({ tx }) {
      const a = await tx.accounts.get("a");
      await interfere?.();
      if (a.cents + (await tx.accounts.get("b")).cents !== 10) throw new Error("the books do not balance");
    },
  });
  await using service = await testService({ definitions: [balanced] });
  await service.seed(accounts, { id: "a", cents: 10 }, { id: "b", cents: 0 });
  interfere = () => {
    interfere = undefined;
    return service.seed(accounts, { id: "a", cents: 4 }, { id: "b", cents: 6 });
  };
  expect((await service.send(balanced, {})).status).toBe("succeeded");
});
