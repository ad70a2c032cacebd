import * as z from "zod";

/** A provider that charges once for each token, and answers with whom it charged. */
export function newProvider() {
  const charges = new Map();
  return {
    charges,
    payees: () => [...charges.values()].sort().join(),
    charge(token, payee) {
      if (!charges.has(token)) charges.set(token, String(payee));
      if (this.losesAnswerFor === payee) throw new Error("no answer");
      return charges.get(token);
    },
  };
}

/** A command that pays whatever `bills()` lists. The first field of each is its payee, and `key` is not part of the input. */
export function billing(api, provider, bills, options = {}) {
  const pay = api.defineCommand({
    name: "pay",
    internal: true,
    input: z.looseObject({}),
    output: z.string(),
    steps: { charge: z.string() },
    handle: ({ input, steps }) => steps.charge.run((token) => provider.charge(token, Object.values(input)[0])),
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
    ...options,
  });
}

export const unkeyed = (names) => () => [...names].map((bill) => ({ bill, cents: 100 }));
export const keyed = (names) => () => [...names].map((bill) => ({ bill, cents: 100, key: bill }));
export const reasonOf = (service) => service.audit().findLast(({ reason }) => reason)?.reason;
