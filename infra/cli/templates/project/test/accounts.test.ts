import { testFaults, testService } from "onceward/testing";
import { expect, test } from "vitest";
import { accounts } from "../functions/accounts/accounts.ts";
import deposit from "../functions/accounts/deposit.ts";
import openAccount from "../functions/accounts/open-account.ts";

test("a deposit counts once, though it is sent twice and delivered twice", async () => {
  await using service = await testService({ definitions: [openAccount, deposit] });
  await service.send(openAccount, { accountId: "ada" });

  await service.send(deposit, { accountId: "ada", cents: 500 }, { key: "pay-1" });
  await service.send(deposit, { accountId: "ada", cents: 500 }, { key: "pay-1" });
  await service.drain({ copies: 2 });

  expect(await service.get(accounts.key("ada"))).toEqual({ accountId: "ada", balanceCents: 500 });
});

test("an account cannot be opened twice", async () => {
  await using service = await testService({ definitions: [openAccount] });
  await service.seed(accounts, { accountId: "ada", balanceCents: 100 });

  expect(await service.send(openAccount, { accountId: "ada" })).toMatchObject({ code: "account-exists" });
});

test("a deposit counts once, whichever conflict, crash or duplicate it meets", async () => {
  await testFaults({
    definitions: [openAccount, deposit],
    async scenario(service) {
      await service.send(openAccount, { accountId: "ada" });
      await service.send(deposit, { accountId: "ada", cents: 500 });
    },
    async check(service) {
      expect(await service.get(accounts.key("ada"))).toMatchObject({ balanceCents: 500 });
    },
  });
});
