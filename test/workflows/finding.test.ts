import { defineEntity } from "onceward";
import { expect, test } from "vitest";
import * as z from "zod";
import { describeEntity } from "../../infra/build/described-entity.ts";
import { find } from "../../infra/operations/find.ts";
import { operatorOf, serviceBeside } from "../support/beside.ts";
import { workflow } from "./support.ts";

const listing = async () => [
  { name: "flow", kind: "command", workflow: { key: "id", stages: ["start", "end"], signals: {} } },
];

test.each([true, false])(
  "with reuseKeys %s, a key finds a run that has ended and changed no item",
  async (reuseKeys) => {
    const flow = workflow({
      reuseKeys,
      signals: { go: z.object({}) },
      stages: { start: ({ wait }) => wait({ go: "end" }), end: ({ done }) => done() },
    });
    const service = await serviceBeside(undefined, { definitions: [flow] });
    const searched = {
      runtime: operatorOf(service, service.dynamodb),
      listing,
      entities: async () => [],
    };
    const { id } = await service.send(flow, { id: "a" });
    await service.drain();
    await service.signal(flow, "a", "go", {});
    await service.drain();
    expect((await find(searched, ["a"], "test")).work).toMatchObject([{ id, status: "succeeded" }]);
  },
);

test("a shared item's key does not find another tenant's run that changed it", async () => {
  const ports = defineEntity({ name: "ports", schema: z.object({ id: z.string() }), key: ["id"], shared: true });
  const flow = workflow({
    uses: { ports },
    stages: { start: ({ tx, done }) => tx.ports.put({ id: "oslo" }) ?? done() },
  });
  const service = await serviceBeside(undefined, { definitions: [flow] });
  const runtime = operatorOf(service, service.dynamodb, { ports: service.tableOf("ports") });
  const searched = { runtime, listing, entities: async () => [describeEntity(ports)] };
  const { id } = await service.send(flow, { id: "a" });
  await service.drain();
  const idsFor = async (tenant) => (await find(searched, ["oslo"], tenant)).work.map((run) => run.id);
  expect([await idsFor("test"), await idsFor("other")]).toEqual([[id], []]);
});

test("a key that finds nothing says where a run that start rejected is", async () => {
  const flow = workflow({ stages: { start: ({ reject }) => reject("no") } });
  const service = await serviceBeside(undefined, { definitions: [flow] });
  const searched = { runtime: operatorOf(service, service.dynamodb), listing, entities: async () => [] };
  await service.send(flow, { id: "a" });
  await service.drain();
  expect(await find(searched, ["a"], "test")).toMatchObject({
    work: [],
    notes: [expect.stringMatching(/"start" rejected .* Search the audit/)],
  });
});
