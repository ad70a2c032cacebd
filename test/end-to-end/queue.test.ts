import { describe, expect, test } from "vitest";
import { listFailed } from "../../infra/operations/list-failed.ts";
import { discard, replay } from "../../shared/receipts/interventions.ts";
import { by, cancelled, isRead, isTransaction, recording, serverError, when } from "../support/faults.ts";
import { times } from "../support/random.ts";
import { until } from "../support/service.ts";
import { useService } from "../support/use-service.ts";

const service = await useService("lab");
const message = ({ tenant }, id, input = {}) => ({ id, tenant, input: { id: "a", ...input } });
const countOf = async ({ tenant }) => (await service.counter(tenant, "a"))?.value;
const failedOf = async ({ tenant }) =>
  (await listFailed(service.runtime, { reveal: true })).filter((work) => work.tenant === tenant);
const failedWith = async (body) =>
  (await listFailed(service.runtime, { reveal: true })).find((work) => work.body === body);

describe("a message sent straight to the queue", () => {
  test("takes effect once, though it is delivered five times together and again later", async () => {
    const caller = await service.as();
    await service.enqueue(
      "bump-later",
      times(5, () => message(caller, "m")),
    );
    await until(() => countOf(caller));
    await service.enqueue("bump-later", [message(caller, "m")]);
    await until(() => service.isDrained("bump-later"));
    expect(await countOf(caller)).toBe(1);
    expect(await service.audit(caller.tenant)).toMatchObject([
      { outcome: "succeeded", via: "queue", caller: expect.stringMatching(/^queue:/) },
    ]);
  });

  test.each([
    [
      "has an object for a header",
      (caller) => ({ ...message(caller, "bad", { id: "b" }), traceparent: { toString: 1 } }),
      [],
    ],
    ["is not JSON", () => "{nope", []],
    ["is invalid", (caller) => message(caller, "bad", { n: "x" }), []],
    ["throws", (caller) => message(caller, "bad", { fault: "throw" }), [4]],
    ["cannot be stored", (caller) => message(caller, "bad", { id: "b", fault: "unstorable" }), []],
    ["is refused by DynamoDB", (caller) => message(caller, "bad", { id: "refused" }), [4]],
  ])("does not hold up the other nine when it %s", async (_what, bad, failures) => {
    const caller = await service.as();
    const isRefused = (call) => isTransaction(call) && call.body.includes("#refused");
    service.setWire(when(isRefused, cancelled("ValidationError"), Number.POSITIVE_INFINITY));
    expect(
      await service.deliver(
        "bump-later",
        times(10, (n) => (n === 4 ? bad(caller) : message(caller, `m${n}`, { n }))),
      ),
    ).toEqual(failures);
    expect((await service.counter(caller.tenant, "a")).seen.sort()).toEqual([0, 1, 2, 3, 5, 6, 7, 8, 9]);
  });

  test("that is invalid fails at once with its body and reason, and can be sent again corrected", async () => {
    const caller = await service.as();
    await service.deliver("bump-later", [message(caller, "m", { n: "7" })]);
    expect(await failedOf(caller)).toMatchObject([
      { code: "invalid-input", body: '{"id":"a","n":"7"}', error: expect.stringContaining("#/n") },
    ]);
    await service.deliver("bump-later", [message(caller, "m", { n: 7 })]);
    expect([await countOf(caller), await failedOf(caller)]).toEqual([1, []]);
  });

  test("that reuses an id with other input is set aside, and the first outcome stands", async () => {
    const caller = await service.as();
    await service.deliver("bump-later", [message(caller, "m", { n: 1 }), message(caller, "m", { n: 2 })]);
    expect((await service.counter(caller.tenant, "a")).seen).toEqual([1]);
    expect(await failedOf(caller)).toMatchObject([
      { code: "idempotency-key-reused", body: expect.stringContaining('"n":2') },
    ]);
  });

  test.each([
    ['{"id":"m","input":{"id":"a"}}', /"tenant" must name a tenant/],
    ['{"id":7,"tenant":"t","input":{}}', /"id" must be/],
    ['{"id":"m","tenant":"t","inptu":{}}', /Did you mean "input"/],
    ['{"id":"m","tenant":"t","input":{},"caller":{"roles":["admin"]}}', /not known/],
    ['{"format":2,"receipt":"bump-later.AAAAAAAAAAAAAAAAAAAAAA"}', /format is 2, but this code reads up to 1/],
    ['{"format":1,"receipt":"bump.AAAAAAAAAAAAAAAAAAAAAA"}', /another queue's receipt/],
    ["[]", /not a JSON object/],
  ])("like %s is set aside whole, with the reason", async (body, reason) => {
    expect(await service.deliver("bump-later", [body])).toEqual([]);
    expect((await failedWith(body)).error).toMatch(reason);
  });

  test("that is larger than a DynamoDB item is still kept whole, until it is discarded", async () => {
    const body = JSON.stringify({ id: "m", tenant: "t", input: { id: "é😀".repeat(160_000) } });
    await service.deliver("bump-later", [body]);
    const { id, code } = await failedWith(body);
    expect(code).toBe("body-too-large");

    await discard(service.runtime, id, "olga");
    expect(JSON.stringify(await service.scan("receipts")).includes("é😀")).toBe(false);
    await service.deliver("bump-later", [body]);
    expect((await failedWith(body)).id).toBe(id);
  });

  test("that cannot be read is set aside again when it is replayed", async () => {
    await service.deliver("bump-later", ["still not JSON"]);
    const { id, failedAt } = await failedWith("still not JSON");
    expect((await replay(service.runtime, id, "olga")).changed).toBe(true);
    await expect.poll(async () => (await failedWith("still not JSON"))?.failedAt ?? 0).toBeGreaterThan(failedAt);
  });
});

describe("work that keeps failing", () => {
  test("backs off, then becomes failed with its last error, and shows its sender no internals", async () => {
    const caller = await service.as();
    const wire = recording(by("bump-later", ({ operation }) => operation === "ChangeMessageVisibility"));
    service.setWire(wire);
    const final = await caller.final(await caller.send("bump-later", { id: "a", fault: "throw" }));
    expect(final).toMatchObject({ status: "failed", problem: { code: "attempts-exhausted" } });
    expect(JSON.stringify(final)).not.toContain("internal detail");
    expect(wire.calls.map(({ body }) => JSON.parse(body).VisibilityTimeout)).toContain(1);
    expect(await failedOf(caller)).toMatchObject([
      { deliveries: 2, error: "Error: an internal detail", body: '{"id":"a","fault":"throw"}' },
    ]);
    expect((await service.audit(caller.tenant)).sort((a, b) => a.at - b.at).map(({ outcome }) => outcome)).toEqual([
      "error",
      "error",
      "failed",
    ]);

    expect((await discard(service.runtime, final.id, "olga")).changed).toBe(true);
    const [discarded] = await service.receipts(caller.tenant);
    expect([discarded.status, discarded.input, await failedOf(caller)]).toEqual(["cancelled", undefined, []]);
  });

  test("by crashing the function fails alone, and those that shared its batch succeed", async () => {
    const caller = await service.as();
    const batch = [message(caller, "poison", { fault: "exit" }), ...times(3, (n) => message(caller, `m${n}`))];
    const results = [];
    for (let receive = 1; receive <= 4; receive++) {
      results.push(await service.deliver("bump-later", batch, receive).catch(() => "crashed"));
      // The queue's visibility timeout.
      service.advance(60_000);
    }
    expect(results).toEqual(["crashed", "crashed", "crashed", []]);
    expect(await countOf(caller)).toBe(3);
    expect(await failedOf(caller)).toMatchObject([{ error: "The function crashed or timed out." }]);
  });

  test("goes back to the queue when DynamoDB cannot be read", async () => {
    const caller = await service.as();
    service.setWire(when(by("bump-later", isRead), serverError, Number.POSITIVE_INFINITY));
    expect(await service.deliver("bump-later", [message(caller, "m0"), message(caller, "m1")], 2)).toEqual([0, 1]);
  });

  test("and reaches the dead-letter queue becomes failed; replaying twice and redriving still takes effect once", async () => {
    const caller = await service.as();
    const body = message(caller, "m");
    await service.enqueue(`${service.cloud.queues["bump-later"]}_dead`, [body]);
    const [{ id, error }] = await until(async () => (await failedOf(caller)).length > 0 && failedOf(caller));
    expect(error).toMatch(/SQS gave up/);
    const replays = await Promise.all(times(2, () => replay(service.runtime, id, "olga")));
    expect(replays.filter(({ changed }) => changed)).toHaveLength(1);
    await until(() => countOf(caller));
    await service.deliver("bump-later", [body, { format: 1, receipt: id }]);
    expect(await countOf(caller)).toBe(1);
  });
});

test("trace context crosses the queue, the topic and the subscriber's queue", async () => {
  const caller = await service.as();
  const traceparent = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";
  service.redeploy({ _X_AMZN_TRACE_ID: "Root=1-5759e988-bd862e3fe1be46a994272793" });
  const wire = recording(by("echo-later", ({ operation }) => operation === "SendMessageBatch"));
  service.setWire(wire);
  await caller.send("echo-later", { id: "n" }, { traceparent });
  await expect
    .poll(() => service.logs.find(({ name, line }) => name === "keep-note" && line.includes(caller.tenant))?.line)
    .toContain(traceparent);
  expect(wire.calls.some(({ body }) => body.includes('"AWSTraceHeader"') && body.includes("Root=1-5759e988"))).toBe(
    true,
  );
});
