import { describe, expect, test } from "vitest";
import { DAY, MINUTE } from "../../shared/values/time.ts";
import { by, isSend, isTransaction, recording, when } from "../support/faults.ts";
import { times } from "../support/random.ts";
import { until } from "../support/service.ts";
import { useService } from "../support/use-service.ts";

const service = await useService("lab");
const inMs = (ms) => new Date(service.runtime.now() + ms).toISOString();
const schedule = (caller, at, name = "bump-later") => caller.send(name, { id: "a" }, { "deliver-at": at });
const location = (accepted) => accepted.headers.get("location");

describe("Deliver-At", () => {
  test("a short delay is never early", async () => {
    const caller = await service.as();
    await caller.send("bump-later", { id: "warm" }, { prefer: "wait=9" });
    const at = inMs(3000);
    const accepted = await schedule(caller, at);
    expect(await caller.final(accepted)).toMatchObject({ status: "succeeded" });
    expect((await service.audit(caller.tenant)).find(({ id }) => id === accepted.body.id).at).toBeGreaterThanOrEqual(
      Date.parse(at),
    );
  });

  test("a time in the past runs now", async () => {
    const caller = await service.as();
    const accepted = await schedule(caller, "2001-01-01T00:00:00+02:00");
    expect([accepted.body.status, (await caller.final(accepted)).status]).toEqual(["queued", "succeeded"]);
  });

  test.each([
    ["2030-01-31T09:00:00", "bump-later", /no time zone/],
    ["tomorrow", "bump-later", /RFC 3339/],
    ["2027-02-30T09:00:00Z", "bump-later", /RFC 3339/],
    ["2999-01-01T00:00:00Z", "bump-later", /more than a year/],
    ["2001-01-01T00:00:00Z", "bump", /runs at once/],
    ["2001-01-01T00:00:00Z", "bump-in-order", /in the order it was accepted/],
  ])("%s on %s is a 400 that says why", async (at, name, detail) => {
    expect((await schedule(await service.as(), at, name)).body).toMatchObject({
      status: 400,
      detail: expect.stringMatching(detail),
    });
  });

  test("a year's delay waits in the table, ignores an early message, and goes to SQS within its 900 seconds", async () => {
    const caller = await service.as();
    const accepted = await schedule(caller, inMs(365 * DAY));
    const wire = recording((call) => isSend(call) && call.body.includes(accepted.body.id));
    service.setWire(wire);
    await service.deliver("bump-later", [{ format: 1, receipt: accepted.body.id }]);
    service.advance(365 * DAY - 20 * MINUTE);
    await service.sweep();
    expect([wire.calls, (await caller.call("GET", location(accepted))).body.status]).toEqual([[], "scheduled"]);
    expect((await service.receipts(caller.tenant))[0].expiresAt).toBeUndefined();

    service.advance(11 * MINUTE);
    await service.sweep();
    await until(() => wire.calls.length > 0);
    const [{ DelaySeconds }] = JSON.parse(wire.calls[0].body).Entries;
    expect(DelaySeconds).toBeGreaterThan(400);
    expect(DelaySeconds).toBeLessThanOrEqual(540);
    expect(await service.deliver("bump-later", [{ format: 1, receipt: accepted.body.id }])).toEqual([0]);

    service.advance(11 * MINUTE);
    await service.sweep();
    expect(await caller.final(accepted)).toMatchObject({ status: "succeeded", result: { value: 1 } });
  });
});

describe("DELETE", () => {
  test("cancels waiting work, erases its input, and is 409 once it is final", async () => {
    const caller = await service.as();
    const accepted = await schedule(caller, inMs(MINUTE));
    expect(await caller.call("DELETE", location(accepted))).toMatchObject({
      status: 200,
      body: { id: accepted.body.id, status: "cancelled" },
    });
    expect((await caller.call("DELETE", location(accepted))).body).toMatchObject({
      status: 409,
      code: "already-final",
    });
    service.advance(2 * MINUTE);
    await service.deliver("bump-later", [{ format: 1, receipt: accepted.body.id }]);
    expect([await service.counter(caller.tenant, "a"), (await service.receipts(caller.tenant))[0].input]).toEqual([
      undefined,
      undefined,
    ]);
    expect(await service.audit(caller.tenant)).toMatchObject([{ outcome: "cancelled", caller: "ada" }]);
  });

  test("wins over a handler that has run but not yet committed", async () => {
    const caller = await service.as();
    const cancel = Promise.withResolvers();
    const cancelFirst = async (_call, forward) => {
      const [{ _pk: id }] = await service.receipts(caller.tenant);
      const { status } = await caller.call("DELETE", `/commands/bump-later/${id}`);
      const reply = await forward();
      cancel.resolve(status);
      return reply;
    };
    service.setWire(when(by("bump-later", isTransaction), cancelFirst));
    const accepted = await caller.send("bump-later", { id: "a" });
    expect([await cancel.promise, (await caller.final(accepted)).status]).toEqual([200, "cancelled"]);
    expect(await service.counter(caller.tenant, "a")).toBeUndefined();
  });

  test("in a real race, one side wins and the status is true", async () => {
    const caller = await service.as();
    const race = async (n) => {
      const accepted = await caller.send("bump-later", { id: `r${n}` });
      await new Promise((resolve) => setTimeout(resolve, n * 15));
      const { status } = await caller.call("DELETE", location(accepted));
      return [status, (await caller.final(accepted)).status, (await service.counter(caller.tenant, `r${n}`))?.value];
    };
    for (const result of await Promise.all(times(16, race)))
      expect([
        [200, "cancelled", undefined],
        [409, "succeeded", 1],
      ]).toContainEqual(result);
  });
});
