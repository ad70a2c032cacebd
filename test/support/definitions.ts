import { defineCommand, defineEntity } from "onceward";
import * as z from "zod";

// Small definitions for tests of the runtime.

export const accounts = defineEntity({
  name: "accounts",
  schema: z.object({ id: z.string(), cents: z.number() }),
  key: ["id"],
});

/** A command that anyone signed in may send, and that may use `accounts`. */
export const command = (name, options) =>
  defineCommand({ name, allow: "signed-in", uses: { accounts }, handle() {}, ...options });

export const credit = command("credit", {
  input: z.strictObject({ id: z.string(), cents: z.int() }),
  output: z.object({ cents: z.number() }),
  rejects: { overdrawn: 409 },
  async handle({ input: { id, cents }, tx, reject }) {
    const balance = ((await tx.accounts.get(id))?.cents ?? 0) + cents;
    // Written before rejecting, to show that a rejection drops it.
    tx.accounts.put({ id, cents: balance });
    return balance < 0 ? reject("overdrawn") : { cents: balance };
  },
});

/** What `() => import(file)` would give. */
export const imported = (get) => async () => ({ default: get() });

export const centsOf = async (service, id) => (await service.get(accounts.key(id)))?.cents;
export const outcomes = (service) => service.audit().map(({ name, outcome }) => `${name} ${outcome}`);
