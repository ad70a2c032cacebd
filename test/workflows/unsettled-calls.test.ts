import {
  defineCommand,
  defineEntity,
  defineEvent,
  defineMiddleware,
  defineSequence,
  defineSubscriber,
  sensitive,
  Unavailable,
} from "onceward";
import { testFaults, testService } from "onceward/testing";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { command } from "../support/definitions.ts";
import { serviceOf, started, workflow } from "./support.ts";

const invoices = defineEntity({
  name: "invoices",
  schema: z.object({ id: z.string(), isPaid: z.boolean() }),
  key: ["id"],
});
const Charge = z.object({ chargeId: z.string(), card: sensitive(z.string()).optional() });
const ONCE = { delivery: { attempts: 1 } };

/** It takes the money for each token once, and while it is `silent`, does not say so. */
function provider() {
  const self = {
    tokens: new Set<string>(),
    silent: false,
    charge(token) {
      self.tokens.add(token);
      if (self.silent) throw new Error("no answer");
      return { chargeId: `ch_${self.tokens.size}`, card: "4242424242424242" };
    },
  };
  return self;
}

/** Charges unless the invoice is paid. */
const paying = (gateway, asks = false) => ({
  uses: { invoices },
  steps: { charge: Charge },
  async handle({ tx, steps }) {
    if ((await tx.invoices.get("i")).isPaid && !(asks && steps.charge.started)) return;
    await steps.charge.run(gateway.charge);
    tx.invoices.put({ id: "i", isPaid: true });
  },
});

describe("another writer marks the invoice paid during the charge", () => {
  const due = defineEvent({ name: "due", data: z.object({}) });
  const sent = (definition) => [definition, (service) => service.send(definition, {})];
  const KINDS = {
    "a command": (parts) => sent(command("pay", parts)),
    "a deferred command": (parts) => sent(command("pay", { ...parts, mode: "deferred" })),
    "an inner command": (parts) =>
      sent(
        command("pay", {
          runs: { inner: command("inner", parts) },
          handle: ({ run }) => void run.inner({}, { key: "k" }),
        }),
      ),
    "a sequence": (parts) =>
      sent(
        defineSequence({ name: "pay", allow: "signed-in", input: z.object({}) }).step(
          command("inner", parts),
          () => ({}),
        ),
      ),
    "a subscriber": (parts) => [
      defineSubscriber({ name: "pay", on: [due], ...parts }),
      (service) => service.publish(due, {}),
    ],
    "a stage": ({ handle, ...parts }) =>
      sent(
        workflow({ name: "pay", ...parts, stages: { start: (context) => handle(context).then(() => context.done()) } }),
      ),
  };
  async function raced(kind, asks) {
    const gateway = provider();
    const [definition, begin] = KINDS[kind](paying(gateway, asks));
    const service = await serviceOf(definition);
    await service.seed(invoices, { id: "i", isPaid: false });
    service.forceConflict(invoices.key("i"), (invoice) => ({ ...invoice, isPaid: true }));
    const answer = await begin(service);
    await service.drain();
    return { service, gateway, answer };
  }

  test.each(Object.keys(KINDS))(
    "%s succeeds, and its call is listed with its token and result until it is settled",
    async (kind) => {
      const { service, gateway, answer } = await raced(kind, false);
      if (answer) expect((await service.status(answer)).status).toBe("succeeded");
      const [call, ...others] = await service.failed();
      expect(others).toEqual([]);
      expect(call).toMatchObject({
        name: "pay",
        code: "unsettled-call",
        unsettledBy: answer?.id ?? expect.any(String),
        calls: [{ step: "charge", token: [...gateway.tokens][0], result: { chargeId: "ch_1", card: "[redacted]" } }],
      });
      expect(service.logs.filter(({ Failed }) => Failed)).toMatchObject([
        { level: "error", reason: expect.stringContaining("ch_1") },
      ]);
      expect(JSON.stringify([call, service.logs, service.audit()])).not.toContain("4242424242424242");

      await expect(service.replay(call.id)).rejects.toThrow("settle it");
      await service.settle(call.id, "refunded by hand");
      expect(await service.failed()).toEqual([]);
      expect(service.audit().at(-1)).toMatchObject({
        outcome: "settled",
        via: "operator",
        reason: expect.stringMatching(`refunded by hand.*${call.calls[0].token}`),
      });
    },
  );

  test.each(["a command", "an inner command", "a stage"])(
    "%s that asks whether the step has started leaves nothing",
    async (kind) => {
      const { service, gateway } = await raced(kind, true);
      expect([await service.failed(), gateway.tokens.size]).toEqual([[], 1]);
    },
  );

  test("testFaults finds it, and passes the handler that asks", async () => {
    const tried = (asks) => {
      const pay = command("pay", paying(provider(), asks));
      return testFaults({
        definitions: [pay],
        scenario: async (service) =>
          service.seed(invoices, { id: "i", isPaid: false }).then(() => service.send(pay, {})),
        meanwhile: (service) => service.seed(invoices, { id: "i", isPaid: true }),
        check: () => undefined,
        only: "meanwhile@3",
      });
    };
    await expect(tried(false)).rejects.toThrow(
      /"meanwhile" comes just before commit 3.*\n.*went on without a call.*ch_\d/,
    );
    expect(await tried(true)).toEqual(["meanwhile@3"]);
  });
});

describe("a charge gets no answer, and the code is rearranged", () => {
  const charging = (gateway) => ({
    steps: { charge: Charge },
    handle: ({ steps }) => steps.charge.run(gateway.charge).then(() => {}),
  });
  const deferred = (parts) => command("pay", { mode: "deferred", ...ONCE, ...parts });
  const viaInner = (gateway) => ({
    runs: { inner: defineCommand({ name: "inner", internal: true, ...charging(gateway) }) },
    handle: ({ run }) => run.inner({}, { key: "k" }).then(() => {}),
  });
  async function unanswered(make) {
    const gateway = Object.assign(provider(), { silent: true });
    const made = await started(make(gateway));
    gateway.silent = false;
    expect(await made.service.failed()).toMatchObject([{ calls: [{ step: "charge", token: [...gateway.tokens][0] }] }]);
    return { ...made, gateway };
  }

  test.each([
    ["into an inner command", charging, viaInner, 'step "charge" is gone'],
    ["out of an inner command", viaInner, charging, 'step "inner: charge" is gone'],
    ["out of the code", charging, () => ({ handle() {} }), 'step "charge" is gone'],
  ])(
    "%s: synthesis stops, and if that is accepted, so does the work until it is settled",
    async (_, before, after, why) => {
      const { service, run, now, gateway } = await unanswered((each) => deferred(before(each)));
      const definitions = [deferred(after(gateway))];
      await expect(service.deploy({ definitions })).rejects.toThrow(why);
      await service.deploy({ definitions, accept: ["definition:pay"] });
      await service.replay(run.id);
      expect([(await now()).code, gateway.tokens.size]).toEqual(["blocked-by-call", 1]);
      await service.settle(run.id);
      await service.replay(run.id);
      expect([(await now()).status, await service.failed()]).toEqual(["succeeded", []]);
    },
  );

  test("a sensitive field leaves the step's schema: the unsettled call does not show it", async () => {
    const handle = async ({ steps }) => {
      await steps.charge.run(provider().charge);
      throw new Error("down");
    };
    const { service, run, now } = await started(deferred({ steps: { charge: Charge }, handle }));
    const definitions = [deferred({ steps: { charge: Charge.omit({ card: true }) }, handle() {} })];
    await service.deploy({ definitions, accept: ["definition:pay"] });
    await service.replay(run.id);
    expect([(await now()).status, await service.failed()]).toMatchObject(["succeeded", [{ code: "unsettled-call" }]]);
    expect(JSON.stringify([await service.failed(), service.logs, service.audit()])).not.toContain("4242424242424242");
  });

  test("into an inner command, with the old step still declared: the work stops", async () => {
    const { service, run, now, gateway } = await unanswered((each) => deferred(charging(each)));
    await service.deploy({ definitions: [deferred({ steps: { charge: Charge }, ...viaInner(gateway) })] });
    await service.replay(run.id);
    expect([(await now()).code, gateway.tokens.size]).toEqual(["blocked-by-call", 1]);
  });

  const flow = (gateway, stages, more = {}) => {
    const charge = ({ steps, done }) => steps.charge.run(gateway.charge).then(() => done());
    return workflow({ steps: { charge: Charge }, ...ONCE, stages: stages(charge), ...more });
  };
  const atStart = (gateway) => flow(gateway, (charge) => ({ start: charge, later: charge }));

  test("to the next stage: the call is unsettled, and that stage stops until it is settled", async () => {
    const { service, run, now, gateway } = await unanswered(atStart);
    const stages = (charge) => ({ start: ({ next }) => next("later"), later: charge, other: ({ done }) => done() });
    await service.deploy({ definitions: [flow(gateway, stages, { onFailure: { later: "other" } })] });
    await service.replay(run.id);
    expect(await now()).toMatchObject({ status: "failed", code: "blocked-by-call", stage: "later" });
    expect(gateway.tokens.size).toBe(1);
    await service.settle((await service.failed()).find(({ unsettledBy }) => unsettledBy).id);
    await service.replay(run.id);
    expect([(await now()).status, gateway.tokens.size]).toEqual(["succeeded", 2]);
  });

  test.each([
    ["the same stage", "start", "succeeded"],
    ["another that charges", "later", "failed"],
  ])("an operator moves the run to %s, and there is one token", async (_, stage, status) => {
    const { service, run, now, gateway } = await unanswered(atStart);
    await service.move(run.id, stage);
    expect([(await now()).status, gateway.tokens.size]).toEqual([status, 1]);
  });

  test("a call that an onFailure stage has taken over keeps its token when it is settled", async () => {
    const giveUp = (charge) => (context) => (context.steps.charge.started ? charge(context) : context.done());
    const { service, run, now, gateway } = await unanswered((each) =>
      flow(each, (start) => ({ start, giveUp: giveUp(start) }), { onFailure: { start: "giveUp" } }),
    );
    await service.settle(run.id);
    await expect(service.settle(run.id)).rejects.toThrow("no outside call");
    await service.replay(run.id);
    expect([(await now()).status, gateway.tokens.size, await service.failed()]).toEqual(["succeeded", 1, []]);
  });

  test("a cancel of the failed run leaves the call unsettled, and a discard names it in the audit", async () => {
    const [cancelled, discarded] = [await unanswered(atStart), await unanswered(atStart)];
    await cancelled.service.cancel(cancelled.run);
    await discarded.service.discard(discarded.run.id);
    expect([(await cancelled.now()).status, (await discarded.now()).status]).toEqual(["cancelled", "cancelled"]);
    expect(await cancelled.service.failed()).toMatchObject([
      { calls: [{ stage: "start", token: [...cancelled.gateway.tokens][0] }] },
    ]);
    expect(await discarded.service.failed()).toEqual([]);
    expect(discarded.service.audit().find(({ outcome }) => outcome === "discarded").reason).toContain(
      [...discarded.gateway.tokens][0],
    );
  });

  test.each([
    ["passes over the call, which is then unsettled", () => {}, ["unsettled-call"]],
    ["asks about it, and so answers for it", ({ steps }) => expect(steps.charge.started).toBe(true), []],
    ["asks about it, and makes it again", ({ steps }, charge) => steps.charge.started && steps.charge.run(charge), []],
    ["makes it without asking, and stops", ({ steps }, charge) => steps.charge.run(charge), ["blocked-by-call"]],
  ])("an onFailure stage %s", async (_, act, codes) => {
    const gateway = Object.assign(provider(), { silent: true });
    const giveUp = async (context) => {
      gateway.silent = false;
      await act(context, gateway.charge);
      return context.done();
    };
    const { service } = await started(
      flow(gateway, (start) => ({ start, giveUp }), { onFailure: { start: "giveUp" } }),
    );
    expect([(await service.failed()).map(({ code }) => code), gateway.tokens.size]).toEqual([codes, 1]);
  });
});

describe("a step's result repeats a secret that only the first attempt read", () => {
  const cards = defineEntity({
    name: "cards",
    schema: z.object({ id: z.string(), number: sensitive(z.string()) }),
    key: ["id"],
  });
  const NUMBER = "4000056655665556";

  test.each([
    ["the unsettled call", () => {}],
    ["a later attempt's log", async ({ steps, log }) => log(await steps.charge.run(provider().charge))],
  ])("%s does not show it", async (_, later) => {
    const pay = command("pay", {
      mode: "deferred",
      ...ONCE,
      uses: { invoices, cards },
      steps: { charge: z.string() },
      async handle(context) {
        const { tx, steps } = context;
        if ((await tx.invoices.get("i")).isPaid) return later(context);
        const { number } = await tx.cards.get("c");
        await steps.charge.run(() => `charged ${number}`);
        throw new Error("down");
      },
    });
    const service = await serviceOf(pay);
    await service.seed(invoices, { id: "i", isPaid: false });
    await service.seed(cards, { id: "c", number: NUMBER });
    const sent = await service.send(pay, {});
    await service.drain();
    await service.seed(invoices, { id: "i", isPaid: true });
    await service.replay(sent.id);
    await service.drain();
    expect((await service.status(sent)).status).toBe("succeeded");
    const shown = JSON.stringify([await service.failed(), service.logs, service.audit()]);
    expect([shown.includes("[redacted]"), shown.includes(NUMBER)]).toEqual([true, false]);
  });
});

const Status = z.enum(["approved", "declined"]);
const Reply = z.object({ id: z.string(), status: Status, passwordSetAt: z.int().optional() });
const REPLY = { id: "m1", status: "approved" };

test.each([
  ["is one of an enum's values", "approved", Reply, REPLY, (reply) => reply],
  ["is in a field's name", "password", Reply, { ...REPLY, passwordSetAt: 1 }, (reply) => reply],
  [
    "is a record's key",
    "ada@example.com",
    z.record(z.string(), Reply),
    { "ada@example.com": REPLY },
    (reply) => Object.values(reply)[0],
  ],
  [
    "is elsewhere, and the reply is reshaped",
    "ada@example.com",
    z.preprocess(({ data }) => data, Reply),
    { data: REPLY },
    (reply) => reply,
  ],
])("a step's result is published as it is where a secret %s", async (_, secret, schema, reply, pick) => {
  const sent = defineEvent({ name: "sent", data: z.object({ id: z.string(), status: Status }) });
  const tell = command("tell", {
    input: z.object({ secret: sensitive(z.string()) }),
    publishes: { sent },
    steps: { call: schema },
    async handle({ steps, publish }) {
      const { id, status } = pick(await steps.call.run(() => reply));
      publish.sent({ id, status });
    },
  });
  const service = await serviceOf(tell);
  await service.send(tell, { secret });
  await service.drain();
  expect(service.events()).toMatchObject([{ data: REPLY }]);
});

test("a call is unsettled if an inner command's allow then denies the caller", async () => {
  const gateway = provider();
  const book = command("book", { allow: { roles: ["teller"] }, handle() {} });
  const pay = command("pay", {
    runs: { book },
    steps: { charge: Charge },
    async handle({ steps, run }) {
      await steps.charge.run(gateway.charge);
      await run.book({});
    },
  });
  const service = await serviceOf(pay, book);
  const send = () => service.as({ id: "kim", roles: [] }).send(pay, {}, { key: "k" });
  const { id, status } = await send();
  expect([status, await send()]).toMatchObject(["denied", { status: "denied", replayed: true }]);
  expect([gateway.tokens.size, await service.failed()]).toMatchObject([1, [{ unsettledBy: id }]]);
});

test.each([
  ["stripe.confirm_payment_intent", false],
  ["stripe.confirm_payment_intent", true],
  ["!charge", false],
  ["!charge", true],
])("a step named %s is unsettled like any other (no answer: %s)", async (step, silent) => {
  const gateway = Object.assign(provider(), { silent });
  const pay = command("pay", {
    middleware: [defineMiddleware({ name: "lenient", around: (_, next) => next().catch(() => {}) })],
    steps: { [step]: Charge },
    handle: ({ steps }) => steps[step].run(gateway.charge).then(() => Promise.reject(new Error("down"))),
  });
  const service = await serviceOf(pay);
  await service.send(pay, {});
  expect(await service.failed()).toMatchObject([{ calls: [{ step, token: [...gateway.tokens][0] }] }]);
});

test.each([
  ["answers in its place", () => undefined, [{ code: "unsettled-call", calls: [{ result: { chargeId: "ch_1" } }] }]],
  ["runs it again, and it uses the call", (next) => next(), []],
])("a handler throws after its call, and an around hook %s", async (_, recover, listed) => {
  const gateway = provider();
  const lenient = defineMiddleware({ name: "lenient", around: (_, next) => next().catch(() => recover(next)) });
  let runs = 0;
  const pay = command("pay", {
    middleware: [lenient],
    steps: { charge: Charge },
    async handle({ steps }) {
      await steps.charge.run(gateway.charge);
      if (runs++ === 0) throw new Error("down");
    },
  });
  const service = await serviceOf(pay);
  const { status } = await service.send(pay, {});
  expect([status, gateway.tokens.size, await service.failed()]).toMatchObject(["succeeded", 1, listed]);
});

test("an around hook answers for an inner command that throws: only that command's call is unsettled", async () => {
  const gateway = provider();
  const inner = command("inner", {
    middleware: [defineMiddleware({ name: "lenient", around: (_, next) => next().catch(() => {}) })],
    steps: { charge: Charge },
    handle: ({ steps }) => steps.charge.run(gateway.charge).then(() => Promise.reject(new Error("down"))),
  });
  const pay = command("pay", {
    runs: { inner },
    steps: { fee: Charge },
    async handle({ steps, run }) {
      await Promise.all([run.inner({}, { key: "k" }), steps.fee.run(gateway.charge)]);
    },
  });
  const service = await serviceOf(pay, inner);
  await service.send(pay, {});
  expect(await service.failed()).toMatchObject([{ calls: [{ step: "charge", command: "inner" }] }]);
});

test("that call is also unsettled if the outer handler meanwhile comes to a step that has its result", async () => {
  const gateway = provider();
  let whileInside = () => {};
  const inner = command("inner", {
    middleware: [defineMiddleware({ name: "lenient", around: (_, next) => next().catch(() => {}) })],
    steps: { charge: Charge },
    async handle({ steps }) {
      whileInside();
      await null;
      await steps.charge.run(gateway.charge);
      throw new Error("down");
    },
  });
  const pay = command("pay", {
    runs: { inner },
    uses: { invoices },
    steps: { fee: Charge },
    async handle({ steps, run, tx }) {
      const fee = new Promise<void>((resolve) => {
        whileInside = resolve;
      }).then(() => steps.fee.run(gateway.charge));
      await Promise.all([tx.invoices.get("i"), run.inner({}, { key: "k" }), fee]);
    },
  });
  const service = await serviceOf(pay, inner);
  await service.seed(invoices, { id: "i", isPaid: false });
  service.forceConflict(invoices.key("i"));
  await service.send(pay, {});
  expect(await service.failed()).toMatchObject([{ calls: [{ step: "charge", command: "inner" }] }]);
});

describe("one around hook times out during the call, and another catches that", () => {
  async function timedOut(recover, isInner = false) {
    const [gateway, timer] = [provider(), Promise.withResolvers()];
    const timeout = defineMiddleware({ name: "timeout", around: (_, next) => Promise.race([next(), timer.promise]) });
    const lenient = defineMiddleware({ name: "lenient", around: (_, next) => next().catch(recover) });
    const paid = defineEvent({ name: "paid", data: z.object({}) });
    const parts = {
      publishes: { paid },
      steps: { charge: Charge },
      async handle({ steps, publish }) {
        await steps.charge.run((token) => {
          gateway.charge(token);
          timer.reject(new Error("too slow"));
          return new Promise(() => {});
        });
        publish.paid({});
      },
    };
    const inner = command("inner", { ...parts, middleware: [timeout] });
    const pay = command("pay", {
      mode: "deferred",
      ...ONCE,
      ...(isInner
        ? { middleware: [lenient], runs: { inner }, handle: ({ run }) => void run.inner({}, { key: "k" }) }
        : { ...parts, middleware: [lenient, timeout] }),
    });
    const { service, now } = await started(pay);
    return { service, status: (await now()).status, token: [...gateway.tokens][0] };
  }

  test.each([
    ["the same", false],
    ["an outer", true],
  ])("and answers for %s command, which fails and is listed with its call", async (_, isInner) => {
    const { service, status, token } = await timedOut(() => {}, isInner);
    expect({ status, events: service.events().length, failed: await service.failed() }).toMatchObject({
      status: "failed",
      events: 0,
      failed: [{ calls: [{ token }] }],
    });
  });

  test("and throws Unavailable: the command waits", async () => {
    const { status } = await timedOut(() => Promise.reject(new Unavailable("slow")));
    expect(status).toBe("queued");
  });
});

test("an around hook cannot run the handler again beside a run that another hook has timed out", async () => {
  const [timer, slow] = [Promise.withResolvers(), Promise.withResolvers()];
  let runs = 0;
  const paid = defineEvent({ name: "paid", data: z.object({}) });
  const pay = command("pay", {
    mode: "deferred",
    ...ONCE,
    middleware: [
      defineMiddleware({ name: "again", around: (_, next) => next().catch(() => next()) }),
      defineMiddleware({
        name: "timeout",
        around: (_, next) => (runs ? next() : Promise.race([next(), timer.promise])),
      }),
    ],
    publishes: { paid },
    async handle({ publish }) {
      publish.paid({});
      if (runs++ === 0) timer.reject(new Error("too slow"));
      else slow.resolve();
      await slow.promise;
    },
  });
  const { service, now } = await started(pay);
  expect([(await now()).status, service.events().length, runs]).toEqual(["failed", 0, 1]);
});

describe("an around hook that stops waiting for the handler, and calls it again", () => {
  const retried = async ({ wait = () => {}, firstRun = () => {}, legacy = false }) => {
    const [timer, slow, ended] = [Promise.withResolvers(), Promise.withResolvers(), Promise.withResolvers()];
    const paid = defineEvent({ name: "paid", data: z.object({}) });
    let runs = 0;
    const impatient = defineMiddleware({
      name: "impatient",
      around(_, next) {
        const first = next().finally(ended.resolve);
        return Promise.race([first, timer.promise]).catch(async () => {
          slow.resolve();
          await wait(ended.promise);
          return next();
        });
      },
    });
    const pay = command("pay", {
      middleware: [impatient],
      publishes: { paid },
      async handle({ publish }) {
        publish.paid({});
        if (runs++ > 0) return;
        timer.reject(new Error("too slow"));
        await slow.promise;
        firstRun();
      },
    });
    await using service = await testService({ definitions: [pay], legacy });
    const status = await service.send(pay, {}).then(
      (outcome) => outcome.status,
      (error) => error.message,
    );
    await service.drain();
    const warnings = service.logs.filter(({ level }) => level === "warn");
    return { status, runs, events: service.events().length, reason: service.audit().at(-1).reason, warnings };
  };

  test.each([
    ["at once", () => {}],
    ["after the first run has ended", (ended) => ended],
  ])("%s, commits nothing if the first run succeeds", async (_, wait) => {
    expect(await retried({ wait })).toMatchObject({
      runs: 1,
      events: 0,
      reason: expect.stringContaining("impatient called next() again"),
    });
  });

  test("commits the second run alone if the first fails", async () => {
    const firstRun = () => {
      throw new Error("no answer");
    };
    expect(await retried({ firstRun })).toMatchObject({ status: "succeeded", runs: 2, events: 1 });
  });

  test("does not start the second run once the hook has given up on both", async () => {
    const [begun, slow, ended] = [Promise.withResolvers(), Promise.withResolvers(), Promise.withResolvers()];
    let runs = 0;
    const impatient = defineMiddleware({
      name: "impatient",
      async around(_, next) {
        await Promise.race([next(), begun.promise]);
        next().catch(ended.resolve);
        throw new Unavailable("Too slow.");
      },
    });
    const pay = command("pay", {
      middleware: [impatient],
      async handle() {
        runs++;
        begun.resolve();
        await slow.promise;
        throw new Error("no answer");
      },
    });
    expect((await (await serviceOf(pay)).send(pay, {})).status).toBe("unavailable");
    slow.resolve();
    await ended.promise;
    expect(runs).toBe(1);
  });

  test("commits both, with a warning, where old behaviour is kept", async () => {
    expect(await retried({ legacy: true })).toMatchObject({ events: 2, warnings: [{ middleware: "impatient" }] });
  });
});

test.each([
  ["runs it again, and only that run is committed", (next) => next(), 1, []],
  ["answers in its place, and its call is unsettled", () => undefined, 0, [{ code: "unsettled-call" }]],
])("one around hook throws after the handler has succeeded, and another %s", async (_, recover, events, listed) => {
  const gateway = provider();
  const paid = defineEvent({ name: "paid", data: z.object({}) });
  let runs = 0;
  const pay = command("pay", {
    middleware: [
      defineMiddleware({ name: "lenient", around: (_, next) => next().catch(() => recover(next)) }),
      defineMiddleware({
        name: "fussy",
        async around(_, next) {
          await next();
          if (runs++ === 0) throw new Error("not good enough");
        },
      }),
    ],
    publishes: { paid },
    steps: { charge: Charge },
    async handle({ steps, publish }) {
      await steps.charge.run(gateway.charge);
      publish.paid({});
    },
  });
  const service = await serviceOf(pay);
  const { status } = await service.send(pay, {});
  await service.drain();
  expect([status, gateway.tokens.size, service.events().length]).toEqual(["succeeded", 1, events]);
  expect(await service.failed()).toMatchObject(listed);
});

test("a call with no answer is unsettled if a rejection keeps the next attempt from making it again", async () => {
  const gateway = Object.assign(provider(), { silent: true });
  const pay = command("pay", {
    mode: "deferred",
    ...ONCE,
    rejects: { paid: 409 },
    uses: { invoices },
    steps: { charge: Charge },
    async handle({ tx, steps, reject }) {
      const check = async () => (await tx.invoices.get("i")) && reject("paid");
      await Promise.all([check(), steps.charge.run(gateway.charge)]);
    },
  });
  const { service, run, now } = await started(pay);
  await service.seed(invoices, { id: "i", isPaid: true });
  await service.replay(run.id);
  expect((await now()).code).toBe("paid");
  expect(await service.failed()).toMatchObject([
    { code: "unsettled-call", calls: [{ token: [...gateway.tokens][0] }] },
  ]);
});

test("a discard's audit entry names every call, however many there are", async () => {
  const gateway = provider();
  const handle = ({ steps }) => steps.charge.run(gateway.charge).then(() => {});
  const line = defineCommand({ name: "pay-one-bill", internal: true, steps: { charge: Charge }, handle });
  const pay = command("pay", {
    mode: "deferred",
    ...ONCE,
    runs: { line },
    async handle({ run }) {
      for (let key = 0; key < 50; key++) await run.line({}, { key });
      throw new Error("down");
    },
  });
  const { service, run } = await started(pay);
  await service.discard(run.id);
  const { reason } = service.audit().at(-1);
  expect([...gateway.tokens].filter((token) => reason.includes(token))).toHaveLength(50);
});
