import { defineEvent, defineSequence, defineSubscriber, defineWorkflow } from "onceward";
import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { toItem } from "../../shared/store/attributes.ts";
import { decodeAuditEntries } from "../../shared/store/audit-table.ts";
import { command, imported } from "../support/definitions.ts";

const told = (entries) => entries.map(({ name, onBehalf }) => `${name} by ${onBehalf ? "service" : "caller"}`);
const issue = command("issue");

test.each([
  ["", {}, []],
  [", and is opened first", { steps: { call: z.int() } }, ["bill by caller"]],
])("only the first month is the caller's, in a run that comes back to its first stage%s", async (_, more, opening) => {
  const bill = defineWorkflow({
    name: "bill",
    allow: "signed-in",
    input: z.object({}),
    runs: { issue },
    ...more,
    stages: { start: async ({ run, wait }) => (await run.issue({})) && wait({}, { days: 30, next: "start" }) },
  });
  await using service = await testService({ definitions: [bill, issue] });
  await service.send(bill, {});
  await service.advance({ days: 61, drain: true });
  const month = (who) => [`issue by ${who}`, `bill by ${who}`];
  expect(told(service.audit())).toEqual([...opening, ...month("caller"), ...month("service"), ...month("service")]);
});

test("a deferred command is the caller's, and what it sends or sets off is the service's", async () => {
  const ordered = defineEvent({ name: "ordered", data: z.object({}) });
  const hear = defineSubscriber({ name: "hear", on: [ordered], handle() {} });
  const both = defineSequence({ name: "both", mode: "deferred", allow: "signed-in", input: z.object({}) }).step(
    issue,
    () => ({}),
  );
  const order = command("order", {
    mode: "deferred",
    sends: { both: imported(() => both) },
    publishes: { ordered },
    handle({ send, publish }) {
      send.both({});
      publish.ordered({});
    },
  });
  await using service = await testService({ definitions: [order, both, issue, hear] });
  await service.send(order, {});
  await service.drain();
  expect(told(service.audit()).sort()).toEqual([
    "both by service",
    "hear by service",
    "issue by service",
    "order by caller",
  ]);
});

test.each([
  [{ via: "queue" }, "caller"],
  [{ via: "queue", stage: "start" }, "caller"],
  [{ via: "queue", stage: "renew" }, "service"],
  [{ via: "queue", causationId: "a.1" }, "service"],
  [{ via: "operator", stage: "renew", causationId: "a.1" }, "caller"],
])("an earlier release's entry with %o, and its inner command's, are by the %s", (fields, who) => {
  const row = toItem({ _format: 1, name: "outer", outcome: "succeeded", inner: [{ name: "inner" }], ...fields });
  expect(told(decodeAuditEntries(row))).toEqual([`inner by ${who}`, `outer by ${who}`]);
});
