import { defineWorkflow } from "onceward";
import { testFaults } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { batchSizeOf, operationOf } from "../../shared/definitions/operation.ts";
import { command, imported } from "../support/definitions.ts";
import { limited, sendMany, serviceOf } from "./support.ts";

const limits = { concurrency: { name: "provider", count: 1, by: "tenant" } };

/** A service in which a synchronous command holds the one slot until `release` is called. */
async function withSlotHeld(...definitions) {
  const [entered, released] = [Promise.withResolvers(), Promise.withResolvers()];
  const handle = () => entered.resolve() ?? released.promise;
  const hold = limited([], limits, { name: "hold", mode: "sync", handle });
  const service = await serviceOf(hold, ...definitions);
  const holding = service.send(hold, {});
  await entered.promise;
  return { service, hold, release: () => released.resolve() ?? holding };
}

test("work waits in line for a shared slot with no message, and each is called in turn", async () => {
  const starts = [];
  const call = limited(starts, limits, { delivery: { attempts: 1 } });
  const { service, hold, release } = await withSlotHeld(call);
  const sent = await sendMany(service, call, 12);
  await service.as({ tenant: "other" }).send(call, { n: 99 });
  await service.drain({ copies: 2 });
  expect(await service.status(sent[0])).toMatchObject({ status: "queued", heldBy: "concurrency" });
  const refused = await service.send(hold, {});
  expect([refused.code, refused.headers["retry-after"]]).toEqual(["limited", "1"]);
  await service.cancel(sent[1]);
  await release();
  await service.drain();
  expect(starts.map(({ n }) => n)).toEqual([99, 0, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]);
});

test("work that waits in line does not count as late, until it is called and its queue is not served", async () => {
  const call = limited([], { rate: { count: 1, perSeconds: 600 } });
  const service = await serviceOf(call);
  const sent = await sendMany(service, call, 12);
  await service.drain();
  const afterMinutes = async (minutes) => {
    for (let minute = 0; minute < minutes; minute++) await service.advance({ seconds: 61 });
    return service.logs.findLast(({ message }) => message === "swept");
  };
  expect(await afterMinutes(3)).toMatchObject({ OldestWaiting: 0, StalledLimits: 0 });
  expect(await service.status(sent.at(-1))).toMatchObject({ status: "queued", heldBy: "rate" });
  await service.advance({ minutes: 7 });
  const { OldestWaiting, StalledLimits } = await afterMinutes(3);
  expect([OldestWaiting > 120, StalledLimits]).toEqual([true, 1]);
});

test("a line is worked off when its limit is removed", async () => {
  const starts = [];
  const call = limited(starts, limits);
  const { service, hold, release } = await withSlotHeld(call);
  await sendMany(service, call, 30);
  await service.drain();
  await service.deploy({ definitions: [limited(starts, undefined), hold] });
  await release();
  for (let minute = 0; minute < 3; minute++) await service.advance({ seconds: 61, drain: true });
  expect(starts).toHaveLength(30);
});

test("the work of a definition that is removed does not block a shared line", async () => {
  const starts = [];
  const [gone, call] = [limited(starts, limits, { name: "gone" }), limited(starts, limits)];
  const { service, hold, release } = await withSlotHeld(gone, call);
  await sendMany(service, gone, 3);
  await service.send(call, {});
  await service.drain();
  await service.deploy({ definitions: [call, hold] });
  await release();
  for (let minute = 0; minute < 3; minute++) await service.advance({ seconds: 61, drain: true });
  expect(starts.map(({ name }) => name)).toEqual(["call"]);
});

test("a workflow that waits for its child holds no slot", async () => {
  const starts = [];
  const child = limited(starts, limits);
  const flow = defineWorkflow({
    ...{ name: "flow", allow: "signed-in", limits, sends: { child: imported(() => child) } },
    stages: { start: ({ fanOut }) => fanOut.child([{}, {}], { next: "finish" }), finish: ({ done }) => done() },
  });
  const service = await serviceOf(flow);
  const run = await service.send(flow, {});
  await service.drain();
  expect([(await service.status(run)).status, starts.length]).toEqual(["succeeded", 2]);
});

test("whichever commit a crash or a lost answer strikes, the slot is freed and all the work is done", async () => {
  const call = limited([], { ...limits, rate: { count: 5, perSeconds: 1 } });
  await testFaults({
    definitions: [call],
    async scenario(service) {
      const sent = await sendMany(service, call, 2);
      await service.drain();
      await service.advance({ minutes: 2, drain: true });
      return sent;
    },
    async check(service, sent) {
      expect(await Promise.all(sent.map(service.status))).toMatchObject(sent.map(() => ({ status: "succeeded" })));
    },
  });
});

test("commands that run in turn are not batched under a limit, where each would keep a turn while it waits", () => {
  const sizeOf = (options) =>
    batchSizeOf(operationOf(command("pay", { mode: "deferred", delivery: { batchSize: 4 }, ...options })));
  const [steps, limits] = [{ charge: z.string() }, { concurrency: { count: 20 } }];
  expect([{ steps }, { limits }, { steps, limits }].map(sizeOf)).toEqual([4, 4, 1]);
});
