import { defineCommand } from "onceward";
import * as z from "zod";
import { Account, AccountId, accounts } from "./accounts.ts";

export default defineCommand({
  name: "deposit",
  mode: "deferred",
  input: z.strictObject({ accountId: AccountId, cents: z.int().min(1).max(100_000_000) }),
  output: Account,
  allow: "signed-in",
  rejects: { "account-not-found": 404 },
  uses: { accounts },
  load: ({ accountId }) => ({ account: accounts.key(accountId) }),
  handle({ input, loaded: { account }, tx, reject }) {
    if (!account) return reject("account-not-found");
    const credited = { ...account, balanceCents: account.balanceCents + input.cents };
    tx.accounts.put(credited);
    return credited;
  },
});
