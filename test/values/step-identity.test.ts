import { randomUUID } from "node:crypto";
import * as today from "onceward";
import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { serviceBeside } from "../support/beside.ts";
import { loadReleaseOne } from "../support/release-one.ts";

const releaseOne = await loadReleaseOne();

/** A command that pays whatever `bills()` lists, through a provider that charges once for each token. */
function billing(api, provider, bills) {
  const pay = api.defineCommand({
    name: "pay",
    internal: true,
    input: z.looseObject({}),
    output: z.string(),
    steps: { charge: z.string() },
    handle: ({ input, steps }) => steps.charge.run((token) => provider.charge(token, input)),
  });
  return api.defineCommand({
    name: "pay-all",
    allow: "signed-in",
    output: z.array(z.string()),
    runs: { pay },
    async handle({ run, now }) {
      const results = [];
      for (const { key, ...bill } of bills(now)) results.push((await run.pay(bill, { key })).result);
      if (provider.stopsAtEnd) throw new Error("stopped");
      return results;
    },
  });
}

function newProvider() {
  const charges = new Map();
  return {
    charges,
    charge(token, bill) {
      if (!charges.has(token)) charges.set(token, String(bill.bill ?? bill.billId ?? bill.cents));
      if (this.losesAnswerFor === bill.bill && bill.bill) throw new Error("no answer");
      return charges.get(token);
    },
  };
}

/** One try stops after its calls, and the next makes other calls. Gives the second's results, and all that was charged. */
async function acrossTries(first, second) {
  const provider = Object.assign(newProvider(), { stopsAtEnd: true });
  const payAll = billing(today, provider, (now) => (provider.stopsAtEnd ? first : second)(now));
  await using service = await testService({ definitions: [payAll] });
  await service.send(payAll, {}, { key: "k" });
  provider.stopsAtEnd = false;
  const { result } = await service.send(payAll, {}, { key: "k" });
  const warned = service.logs.some(({ abandoned }) => abandoned);
  return [result.join(), [...provider.charges.values()].sort().join(), warned];
}

const bills = (names) => () => [...names].map((bill) => ({ bill, cents: 100 }));
const amounts =
  (...all) =>
  () =>
    all.map((cents) => ({ cents }));
const numbered =
  (...ids) =>
  () =>
    ids.map((billId) => ({ billId }));
const one = (input) => () => [input];
const stamped = (names) => (now) => [...names].map((bill) => ({ bill, at: now, reference: randomUUID() }));

test.each([
  ["the first call has gone", bills("AB"), bills("B"), ["B", "A,B", true]],
  ["a call has come before it", bills("B"), bills("AB"), ["A,B", "A,B", false]],
  ["another call is in its place", bills("A"), bills("B"), ["B", "A,B", true]],
  ["the calls are in another order", bills("ABC"), bills("CAB"), ["C,A,B", "A,B,C", false]],
  ["two calls are alike", bills("AA"), bills("BAA"), ["B,A,A", "A,A,B", false]],
  ["the calls differ only in a number", amounts(200), amounts(100, 200), ["100,200", "100,200", false]],
  ["the ids are numbers", numbered(1), numbered(2), ["2", "1,2", true]],
  ["its amount has changed", bills("A"), () => [{ bill: "A", cents: 90 }], ["A", "A", false]],
  ["its amount is text", one({ bill: "A", amount: "10.00" }), one({ bill: "A", amount: "12.00" }), ["A", "A", false]],
  ["its amount is a bigint", one({ bill: "A", feeCents: 1n }), one({ bill: "A", feeCents: 2n }), ["A", "A", false]],
  [
    "the next installment is due",
    one({ installment: 1, cents: 1 }),
    one({ installment: 2, cents: 2 }),
    ["2", "1,2", true],
  ],
  [
    "the next period is due",
    one({ from: new Date("2030-01-01"), cents: 1 }),
    one({ from: new Date("2030-02-01"), cents: 2 }),
    ["2", "1,2", true],
  ],
  ["its input has the time and a random id", stamped("AB"), stamped("AB"), ["A,B", "A,B", false]],
  ["such an input is for another bill", stamped("A"), stamped("B"), ["B", "A,B", true]],
  [
    "it has a key, and other input",
    () => [{ key: "1", bill: "A" }],
    () => [
      { key: "2", bill: "A" },
      { key: "1", bill: "Z" },
    ],
    ["A,A", "A,A", false],
  ],
  ["it has gained a key", bills("A"), () => [{ key: "1", bill: "A", cents: 100 }], ["A", "A", false]],
])("V6: a step's token and result stay with their call when %s", async (_what, first, second, expected) => {
  expect(await acrossTries(first, second)).toEqual(expected);
});

test("a call that is matched by a guess is warned of, and one with a key is not", async () => {
  const warnings = [];
  for (const key of [undefined, "k"]) {
    const provider = Object.assign(newProvider(), { stopsAtEnd: true });
    const payAll = billing(today, provider, () => [{ key, bill: "A", points: provider.stopsAtEnd ? 1 : 2 }]);
    await using service = await testService({ definitions: [payAll] });
    await service.send(payAll, {}, { key: "k" });
    provider.stopsAtEnd = false;
    await service.send(payAll, {}, { key: "k" });
    warnings.push(service.logs.filter(({ guessed }) => guessed).length);
  }
  expect(warnings).toEqual([1, 0]);
});

test.each([
  ["AB", "B"],
  ["B", "AB"],
])(
  "V6: after a conflict that turns the unpaid bills %s into %s, each is stored with its own charge",
  async (before, after) => {
    const ledgers = today.defineEntity({
      name: "ledgers",
      schema: z.object({ id: z.string(), unpaid: z.string(), charges: z.array(z.string()) }),
      key: ["id"],
    });
    const provider = newProvider();
    const settle = today.defineCommand({
      name: "settle",
      allow: "signed-in",
      uses: { ledgers },
      runs: billing(today, provider).runs,
      async handle({ tx, run }) {
        const ledger = await tx.ledgers.get("l");
        for (const bill of ledger.unpaid) ledger.charges.push((await run.pay({ bill })).result);
        tx.ledgers.put(ledger);
      },
    });
    await using service = await testService({ definitions: [settle] });
    await service.seed(ledgers, { id: "l", unpaid: before, charges: [] });
    service.forceConflict(ledgers.key("l"), (ledger) => ({ ...ledger, unpaid: after }));
    await service.send(settle, {});
    expect([(await service.get(ledgers.key("l"))).charges, [...provider.charges.values()].sort()]).toEqual([
      [...after],
      ["A", "B"],
    ]);
  },
);

test.each(["release 1, and finished by today's code", "today's code, and finished by release 1"])(
  "a command that is left in the middle of a step by %s, keeps its tokens",
  async (order) => {
    const provider = Object.assign(newProvider(), { losesAnswerFor: "B" });
    const [old, current] = [releaseOne, today].map((api) => billing(api, provider, bills("ABC")));
    await using service = await serviceBeside(releaseOne, { definitions: [current] });
    const senders = [
      async () => (await service.sendToOld(old, {}, "k")).body,
      async () => (await service.send(current, {}, { key: "k" })).result,
    ];
    const [begin, finish] = order.startsWith("release") ? senders : senders.toReversed();
    await begin();
    provider.losesAnswerFor = undefined;
    expect([await finish(), [...provider.charges.values()]]).toEqual([
      ["A", "B", "C"],
      ["A", "B", "C"],
    ]);
  },
);
