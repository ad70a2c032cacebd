import { defineCommand } from "onceward";
import * as z from "zod";
import { Account, AccountId, accounts } from "./accounts.ts";

export default defineCommand({
  name: "open-account",
  input: z.strictObject({ accountId: AccountId }),
  output: Account,
  allow: "signed-in",
  rejects: { "account-exists": 409 },
  uses: { accounts },
  load: ({ accountId }) => ({ existing: accounts.key(accountId) }),
  handle({ input, loaded: { existing }, tx, reject }) {
    if (existing) return reject("account-exists");
    const account = { accountId: input.accountId, balanceCents: 0 };
    tx.accounts.put(account);
    return account;
  },
});
