import { expect, test } from "vitest";
import { onceward } from "../support/run.ts";
import { until } from "../support/service.ts";
import { openShop, shippedOrder } from "../support/shop.ts";
import { useService } from "../support/use-service.ts";

const service = await useService("reference");
const cli = (...args) => onceward([...args, "--url", service.url]);
const json = async (...args) => JSON.parse((await cli(...args, "--json")).stdout);

test("an operator counts, lists, signals, moves and cancels runs, and each change is audited", async () => {
  const shop = await openShop(service, { tea: 9 });
  const runs = [];
  for (let n = 0; n < 3; n++) {
    const orderId = await shippedOrder(shop, until);
    const accepted = await shop.send("return-order", { orderId });
    runs.push({ orderId, accepted, id: accepted.body.id });
  }
  const [signalled, moved, cancelled] = runs;
  const counts = async () => (await json("runs")).find(({ workflow }) => workflow === "return-order");
  await expect.poll(counts).toMatchObject({ stages: { start: 3, inspect: 0 } });
  const first = await json("runs", "return-order", "--stage", "start", "--limit", "2");
  const second = await json("runs", "return-order", "--stage", "start", "--after", first.next);
  expect([...first.runs, ...second.runs].map(({ id }) => id)).toEqual(runs.map(({ id }) => id));

  expect((await cli("signal", signalled.id, "received")).stdout).toMatch(/^taken /);
  const byKey = await cli("signal", "return-order", "received", "--key", signalled.orderId, "--tenant", shop.tenant);
  expect(byKey).toMatchObject({ code: 0, stdout: expect.stringMatching(/^kept /) });
  await expect.poll(counts).toMatchObject({ stages: { start: 2, inspect: 1 }, keptSignals: 1 });
  expect((await cli("status", signalled.id)).stdout).toMatch(
    /status +waiting\nstage +inspect\n[\s\S]*waits for the signal "inspected"[\s\S]*start +succeeded[\s\S]*signalled +operator:[\s\S]*inspect +succeeded.*"signal":"received"/,
  );
  const invalid = await cli("signal", signalled.id, "inspected", '{"accepted":"yes"}');
  expect(invalid).toMatchObject({ code: 1, stdout: expect.stringMatching(/^failed .*#\/accepted/) });
  await cli("signal", signalled.id, "inspected", '{"accepted":true}');
  expect(await cli("move", moved.id, "settle")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("needs the signal"),
  });
  expect((await cli("move", moved.id, "lapse")).code).toBe(0);
  expect((await cli("cancel", cancelled.id)).code).toBe(0);
  const endings = await Promise.all(runs.map(({ accepted }) => shop.final(accepted)));
  expect(endings.map(({ status }) => status)).toEqual(["succeeded", "rejected", "cancelled"]);
  expect((await json("runs", "return-order", "--ended", "rejected")).runs).toMatchObject([
    { id: moved.id, note: "return-lapsed" },
  ]);
  expect((await cli("runs", "return-order", "--ended", "rejected")).stdout).toContain("keeps no key or input");
  expect((await cli("trace", moved.id)).stdout).toContain(`${moved.id} (run)`);
  expect((await cli("runs", "return-order", "--signals", "unused")).stdout).toContain(
    '"received" was not used: its run had ended',
  );
  const changes = (await service.audit(shop.tenant)).filter(
    ({ caller, via }) => caller.startsWith("operator:") && via !== "queue",
  );
  expect(changes.map(({ outcome }) => outcome).sort()).toEqual(["cancelled", "moved", ...Array(4).fill("signalled")]);

  for (const [args, message] of [
    [["runs", "return-ordr"], 'did you mean "return-order"'],
    [["move", moved.id, "lapse"], "has ended"],
    [["move", moved.id, "lasp"], 'no stage is named "lasp"'],
    [["signal", moved.id, "received"], "not a live run"],
    [["signal", "return-order", "received", "--key", "a"], "--tenant"],
    [["signal", "return-order", "lost", "--key", "a", "--tenant", "b"], "It has: received, inspected"],
    [["cancel", moved.id], "it is rejected"],
  ])
    expect(await cli(...args)).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
});
