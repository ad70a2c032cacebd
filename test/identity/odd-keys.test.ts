import * as today from "onceward";
import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { discard } from "../../shared/receipts/interventions.ts";
import { operatorOf, serviceBeside } from "../support/beside.ts";
import { command } from "../support/definitions.ts";
import { billing, newProvider, reasonOf } from "./billing.ts";

test.each([[""], [Number.NaN], [{}], [new Date(0)]])(
  "the key %o, which two calls could share, is refused before any call",
  async (key) => {
    const provider = newProvider();
    const payAll = billing(today, provider, () => [{ bill: "A", key }]);
    await using service = await testService({ definitions: [payAll] });
    await service.send(payAll, {});
    expect([provider.payees(), reasonOf(service)]).toEqual([
      "",
      expect.stringContaining("needs a key of text or a number"),
    ]);
  },
);

test.each([
  [{ bill: "B" }, ["B"]],
  [{ bill: "B", note: "changed" }, undefined],
])(
  "with old behaviour on, of two calls with one key only %j is made again, and it never gets the other's result",
  async (again, result) => {
    const provider = Object.assign(newProvider(), { stopsAtEnd: true });
    const payAll = billing(today, provider, () =>
      (provider.stopsAtEnd ? [{ bill: "A" }, { bill: "B" }] : [again]).map((bill) => ({ ...bill, key: "one" })),
    );
    await using service = await testService({ definitions: [payAll], legacy: true });
    await service.send(payAll, {}, { key: "k" });
    provider.stopsAtEnd = false;
    expect([(await service.send(payAll, {}, { key: "k" })).result, provider.charges.size]).toEqual([result, 2]);
  },
);

test("a synchronous command that stopped after a step can be discarded, once its caller has had time to come back", async () => {
  const ship = command("ship", {
    steps: { label: z.string() },
    async handle({ steps }) {
      throw new Error(await steps.label.run(() => "printed"));
    },
  });
  await using service = await serviceBeside(undefined, { definitions: [ship] });
  const { id } = await service.send(ship, {}, { key: "k" });
  const operator = operatorOf(service, service.dynamodb);
  expect((await discard(operator, id, "olga")).changed).toBe(false);
  await using later = await serviceBeside(undefined, { definitions: [ship], now: new Date(Date.now() - 120_000) });
  const stale = await later.send(ship, {}, { key: "k" });
  expect((await discard(operatorOf(later, later.dynamodb), stale.id, "olga")).receipt).toMatchObject({
    status: "cancelled",
  });
});
