import { sensitive } from "onceward";
import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { accounts, centsOf, command } from "../support/definitions.ts";

const paying = (call, options) =>
  command("pay", {
    input: z.object({ cents: z.int().default(1) }),
    output: z.object({ at: z.date() }),
    steps: { charge: z.object({ at: z.date(), receipt: sensitive(z.string()).optional() }) },
    async handle({ input, tx, steps }) {
      const account = await tx.accounts.get("a");
      const { at } = await steps.charge.run(call);
      tx.accounts.put({ id: "a", cents: (account?.cents ?? 0) + input.cents });
      return { at };
    },
    ...options,
  });
const CHARGED = { at: new Date(0) };

test("a conflict retry does not repeat the call, and sees its recorded result", async () => {
  let calls = 0;
  const pay = paying(() => ({ at: new Date(++calls) }));
  await using service = await testService({ definitions: [pay] });
  await service.seed(accounts, { id: "a", cents: 0 });
  service.forceConflict(accounts.key("a"));
  expect((await service.send(pay, {})).result).toEqual({ at: "1970-01-01T00:00:00.001Z" });
  expect([calls, service.audit()[0].attempts]).toEqual([1, 2]);
});

test("the token is the same across redeliveries and a replay, and differs between commands", async () => {
  const tokens = [];
  const pay = paying((token) => (tokens.push(token) <= 2 ? Promise.reject(new Error("down")) : CHARGED), {
    mode: "deferred",
    delivery: { attempts: 2 },
  });
  await using service = await testService({ definitions: [pay] });
  const sent = await service.send(pay, {});
  await service.drain();
  await service.replay(sent.id);
  await service.drain();
  await service.send(pay, {});
  await service.drain();
  expect(tokens.map((token) => token === tokens[0])).toEqual([true, true, true, false]);
});

test("a failed call releases its claim, and the key then refuses other input", async () => {
  let down = true;
  const pay = paying(() => (down ? Promise.reject(new Error("down")) : CHARGED), { retry: { attempts: 1 } });
  await using service = await testService({ definitions: [pay] });
  expect((await service.send(pay, { cents: 1 }, { key: "k" })).status).toBe("error");
  down = false;
  expect((await service.send(pay, { cents: 2 }, { key: "k" })).code).toBe("idempotency-key-reused");
  expect((await service.send(pay, { cents: 1 }, { key: "k" })).status).toBe("succeeded");
});

/** A provider whose calls end when the test says so. */
function slowProvider() {
  const calls = [];
  return { calls, call: () => calls[calls.push(Promise.withResolvers()) - 1].promise };
}

test("a concurrent duplicate waits for the first and gets its outcome", async () => {
  const { calls, call } = slowProvider();
  const pay = paying(call);
  await using service = await testService({ definitions: [pay] });
  const first = service.send(pay, {}, { key: "k" });
  await expect.poll(() => calls).toHaveLength(1);
  const second = service.send(pay, {}, { key: "k" });
  setTimeout(() => calls[0].resolve(CHARGED), 200);
  expect(await Promise.all([first, second])).toMatchObject([
    { replayed: false },
    { status: "succeeded", replayed: true },
  ]);
  expect([calls.length, await centsOf(service, "a")]).toEqual([1, 1]);
});

test("a duplicate that cannot wait gets 409; a claim expires; and its old owner cannot release the new one", async () => {
  const { calls, call } = slowProvider();
  const pay = paying(call, { retry: { attempts: 2 } });
  await using service = await testService({ definitions: [pay] });
  const send = () => service.send(pay, {}, { key: "k" });
  const stalled = send();
  await expect.poll(() => calls).toHaveLength(1);
  expect((await send()).problem).toMatchObject({ status: 409, code: "in-progress" });

  await service.advance({ seconds: 12 });
  const successor = send();
  await expect.poll(() => calls).toHaveLength(2);
  calls[0].reject(new Error("too late"));
  await stalled;
  expect((await send()).code).toBe("in-progress");
  calls[1].resolve(CHARGED);
  expect([(await successor).status, await centsOf(service, "a")]).toEqual(["succeeded", 1]);
});

test("each run of an inner command has a token of its own, the same on every attempt", async () => {
  const tokens = [];
  const pay = paying((token) => tokens.push(token) && CHARGED);
  const twice = command("twice", {
    runs: { pay },
    handle: ({ run }) => Promise.all(["first", "second"].map((key) => run.pay({}, { key }))),
  });
  await using service = await testService({ definitions: [twice] });
  await service.seed(accounts, { id: "a", cents: 0 });
  service.forceConflict(accounts.key("a"));
  await service.send(twice, {});
  expect([tokens.length, new Set(tokens).size, await centsOf(service, "a")]).toEqual([2, 2, 2]);
});

test("running one step twice is an error, not a silent skip", async () => {
  const greedy = command("greedy", {
    steps: { mail: z.void() },
    handle: ({ steps }) => steps.mail.run(() => {}).then(() => steps.mail.run(() => {})),
  });
  await using service = await testService({ definitions: [greedy] });
  await service.send(greedy, {});
  expect(service.audit()).toMatchObject([{ outcome: "error", reason: expect.stringContaining("run twice") }]);
});

test("a sweep during a slow call neither repeats the call nor costs the command its commit", async () => {
  const { calls, call } = slowProvider();
  const pay = paying(call, { mode: "deferred", retry: { attempts: 1 }, lambda: { timeoutSeconds: 600 } });
  await using service = await testService({ definitions: [pay] });
  await service.send(pay, {});
  const draining = service.drain();
  await expect.poll(() => calls).toHaveLength(1);
  await service.advance({ minutes: 2 });
  calls[0].resolve(CHARGED);
  await draining;
  expect([calls.length, service.audit()]).toMatchObject([1, [{ outcome: "succeeded", attempts: 1 }]]);
});

test("a call that outlasts the retry budget still gets past a conflict", async () => {
  const pay = paying(() => new Promise((resolve) => setTimeout(resolve, 20, CHARGED)), { retry: { withinMs: 1 } });
  await using service = await testService({ definitions: [pay] });
  await service.seed(accounts, { id: "a", cents: 0 });
  service.forceConflict(accounts.key("a"));
  expect((await service.send(pay, {})).status).toBe("succeeded");
});

test("with no key, a failure after a step does not invite the caller to send it again", async () => {
  const pay = paying(() => CHARGED, { retry: { attempts: 1 } });
  await using service = await testService({ definitions: [pay] });
  await service.seed(accounts, { id: "a", cents: 0 });
  service.forceConflict(accounts.key("a"));
  const sent = await service.send(pay, {});
  expect(sent.problem).toMatchObject({ status: 500, code: "partly-applied" });
  await service.advance({ minutes: 2 });
  expect((await service.status(sent)).status).toBe("failed");
});
