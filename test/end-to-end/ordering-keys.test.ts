import { expect, test } from "vitest";
import { errorReply } from "../../infra/local/services/replies.ts";
import { listFailed } from "../../infra/operations/list-failed.ts";
import { discard, replay } from "../../shared/receipts/interventions.ts";
import { by, isSend, isStreamRead, isTransaction, recording, serverError, when } from "../support/faults.ts";
import { seeded, times } from "../support/random.ts";
import { until } from "../support/service.ts";
import { useService } from "../support/use-service.ts";

const service = await useService("lab");
const seen = async ({ tenant }, id) => (await service.counter(tenant, id))?.seen ?? [];
const isHandlerCommit = by(
  "bump-in-order",
  (call) => isTransaction(call) && call.body.includes(service.tables.counters),
);

const refused = async () => errorReply("sqs", 400, "InvalidParameterValue", "injected");

/** Holds back the stream until `release`, then lets its records out a few at a time, in a random order. */
function shuffledStream(random) {
  let held = [];
  let released = false;
  const wire = async (_call, forward) => {
    const reply = await forward();
    const page = JSON.parse(reply.body);
    held = random.shuffle([...held, ...page.Records]);
    return { ...reply, body: JSON.stringify({ ...page, Records: released ? held.splice(0, 7) : [] }) };
  };
  return Object.assign(wire, { release: () => (released = true) });
}

test("100 commands over 5 keys, with failures and shuffled stream records, run in order within each key", async () => {
  const caller = await service.as();
  const random = seeded(4);
  const stream = shuffledStream(random);
  // Two in a row use up an attempt's retries, and so fail a delivery.
  let commits = 0;
  const failing = when((call) => isHandlerCommit(call) && ++commits % 5 > 2, serverError, Number.POSITIVE_INFINITY);
  // Half of the messages go the slow way, by the relay, and so are overtaken.
  const isRefused = by("bump-in-order", (call) => isSend(call) && random.chance(0.5));
  const sending = recording(isSend, failing);
  const wire = (call, forward) => (isStreamRead(call) ? stream : isRefused(call) ? refused : sending)(call, forward);
  service.setWire(wire);
  await Promise.all(
    times(5, async (key) => {
      for (let n = 0; n < 20; n++) expect((await caller.send("bump-in-order", { id: `k${key}`, n })).status).toBe(202);
    }),
  );
  stream.release();
  await until(
    async () => (await service.receipts(caller.tenant)).every(({ status }) => status === "succeeded"),
    100_000,
  );
  expect(await Promise.all(times(5, (key) => seen(caller, `k${key}`)))).toEqual(times(5, () => times(20, (n) => n)));
  expect(failing.hits).toBeGreaterThan(5);

  const entries = sending.calls.flatMap(({ body }) => JSON.parse(body).Entries);
  expect(entries.length, "some arrived early, and were sent again").toBeGreaterThan(100);
  expect(new Set(entries.map(({ MessageDeduplicationId }) => MessageDeduplicationId)).size).toBe(entries.length);
  expect(
    entries.filter(
      ({ MessageGroupId, DelaySeconds }) => !/^[\w-]{1,128}$/.test(MessageGroupId) || DelaySeconds !== undefined,
    ),
  ).toEqual([]);
});

test("a failed command holds back its own key only, past cancelled ones, until it is discarded", async () => {
  const caller = await service.as();
  const message = (id, input) => ({ id, tenant: caller.tenant, input });
  await service.deliver("bump-in-order", [
    message("m0", { id: "a b,é", n: 0 }),
    message("m1", { id: "a b,é", n: "invalid" }),
  ]);
  const [second, third] = [
    await caller.send("bump-in-order", { id: "a b,é", n: 2 }),
    await caller.send("bump-in-order", { id: "a b,é", n: 3 }),
  ];
  expect((await caller.call("DELETE", second.headers.get("location"))).status).toBe(200);
  expect(await caller.final(await caller.send("bump-in-order", { id: "other", n: 9 }))).toMatchObject({
    status: "succeeded",
  });
  const [{ id }] = await listFailed(service.runtime);
  await until(async () => (await service.runtime.receipts.read([id]))[0].wake === third.body.id);

  await replay(service.runtime, id, "olga");
  await until(async () => (await listFailed(service.runtime)).length === 1);
  expect(await seen(caller, "a b,é")).toEqual([0]);
  await discard(service.runtime, id, "olga");
  await caller.final(third);
  expect(await seen(caller, "a b,é")).toEqual([0, 3]);
});

test("in a FIFO batch, nothing of a key runs after its first failure", async () => {
  const caller = await service.as();
  const message = (n, id, fault) => ({ id: `m${n}`, tenant: caller.tenant, input: { id, n, fault } });
  expect(
    await service.deliver("bump-in-order", [
      message(0, "a"),
      message(1, "a", "throw"),
      message(2, "a"),
      message(3, "b"),
    ]),
  ).toEqual([1]);
  expect([await seen(caller, "a"), await seen(caller, "b")]).toEqual([[0], [3]]);
  expect((await service.receipts(caller.tenant)).filter(({ status }) => status === "queued")).toHaveLength(2);
});

test("messages sent straight to the FIFO queue run in the order that SQS gives", async () => {
  const caller = await service.as();
  const bodies = times(10, (n) => ({ id: `m${n}`, tenant: caller.tenant, input: { id: "a", n } }));
  await service.enqueue("bump-in-order", bodies, ({ id }) => ({ MessageGroupId: "a", MessageDeduplicationId: id }));
  await expect.poll(() => seen(caller, "a")).toEqual(times(10, (n) => n));
});

test("a message that is dead-lettered before its function ever saw it still holds back its key", async () => {
  const caller = await service.as();
  const first = { id: "m0", tenant: caller.tenant, input: { id: "a", n: 0 } };
  await service.enqueue(service.cloud.queues["bump-in-order"].replace(".fifo", "_dead.fifo"), [first], () => ({
    MessageGroupId: "a",
    MessageDeduplicationId: "dead",
  }));
  const { _pk: id } = await until(async () =>
    (await service.receipts(caller.tenant)).find(({ status }) => status === "failed"),
  );
  await service.deliver("bump-in-order", [{ ...first, id: "m1", input: { id: "a", n: 1 } }]);
  expect(await seen(caller, "a")).toEqual([]);
  await replay(service.runtime, id, "olga");
  await expect.poll(() => seen(caller, "a")).toEqual([0, 1]);
});
