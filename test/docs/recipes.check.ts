import { createHmac } from "node:crypto";
import { DynamoDBClient, GetItemCommand, PutItemCommand } from "@aws-sdk/client-dynamodb";
import { defineQuery } from "onceward";
import { testFaults, testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import showBalance from "../functions/accounts/show-balance.ts";
import book from "../functions/gym/book.ts";
import { bookings, payments } from "../functions/gym/bookings.ts";
import endMembership from "../functions/gym/end-membership.ts";
import { gyms } from "../functions/gym/gyms.ts";
import join from "../functions/gym/join.ts";
import listMembers from "../functions/gym/list-members.ts";
import nightly from "../functions/gym/nightly.ts";
import { passes } from "../functions/gym/passes.ts";
import takeLocker from "../functions/gym/take-locker.ts";
import theirs from "./their-model.js";

// docs.test.ts runs this in the project that it makes of the manual's snippets.

test("an e-mail is unique in any case, members are listed by date, and a signed webhook ends one", async () => {
  const [definitions, secrets] = [[join, listMembers, endMembership], { "stripe-webhook": "whsec_1" }];
  await using service = await testService({ definitions, secrets, caller: { roles: ["staff"] } });
  const { memberId } = (await service.send(join, { email: "Ada@example.com" })).result;
  expect((await service.send(join, { email: "ada@EXAMPLE.com" })).code).toBe("email-taken");
  await service.advance({ days: 1 });
  const from = service.now;
  await service.send(join, { email: "kim@example.com" });
  expect((await service.query(listMembers, { from })).result.items).toMatchObject([{ email: "kim@example.com" }]);

  const data = { object: { metadata: { gym: "test", memberId } } };
  const body = JSON.stringify({ id: "evt_1", type: "customer.subscription.deleted", data });
  const time = Math.floor(service.now / 1000);
  const signature = `t=${time},v1=${createHmac("sha256", "whsec_1").update(`${time}.${body}`).digest("hex")}`;
  await service.webhook("/webhooks/stripe", { body, headers: { "stripe-signature": signature } });
  await service.drain();
  expect((await service.send(join, { email: "ada@example.com" })).status).toBe("succeeded");
});

test("the nightly job reaches each tenant", async () => {
  await using service = await testService({ definitions: [nightly, join], now: new Date("2030-01-31T12:00:00Z") });
  await service.seed(gyms, { gym: "north" }, { gym: "south" });
  await service.as({ tenant: "north" }).send(join, { email: "ada@example.com" });
  await service.advance({ days: 1 });
  await service.drain();
  const lines = service.logs.filter(({ message }) => message === "newcomers");
  expect(lines.map((line) => `${line.tenant} ${/"count":(\d+)/.exec(JSON.stringify(line))[1]}`).sort()).toEqual([
    "north 1",
    "south 0",
  ]);
});

test("a booking whose charge is answered too late is refunded once, though a function crashes", async () => {
  await testFaults({
    definitions: [book],
    async scenario(service) {
      const provider = { isUp: false, charges: new Set(), refunds: new Set() };
      service.replace(payments, {
        charge: async (_id, token) =>
          provider.charges.add(token) && provider.isUp ? token : Promise.reject(new Error("no answer")),
        refund: async (_id, token) => void provider.refunds.add(token),
      });
      await service.send(book, { bookingId: "b" });
      await service.drain();
      await service.advance({ minutes: 16 });
      await service.drain();
      provider.isUp = true;
      for (const { id } of await service.failed()) await service.replay(id);
      return provider;
    },
    async check(service, { charges, refunds }) {
      expect([(await service.get(bookings.key("b"))).status, charges.size, refunds.size]).toEqual(["expired", 1, 1]);
    },
    only: "crash-after@3",
  });
});

test("a locker in the other application's table is taken once, and keeps its other attributes", async () => {
  await using service = await testService({ definitions: [takeLocker] });
  const { tableName: TableName, connection } = service.existingTable("facilities");
  const [client, Key] = [new DynamoDBClient(connection), { PK: { S: "GYM#test" }, SK: { S: "LOCKER#7" } }];
  await client.send(new PutItemCommand({ TableName, Item: { ...Key, type: { S: "locker" }, floor: { N: "2" } } }));
  const take = async () => (await service.send(takeLocker, { lockerId: "7" })).status;
  expect([await take(), await take()]).toEqual(["succeeded", "rejected"]);
  const { Item } = await client.send(new GetItemCommand({ TableName, Key }));
  expect(Item).toMatchObject({ memberId: { S: "tester" }, floor: { N: "2" } });
});

test("ElectroDB and Onceward each find the other's pass", async () => {
  const find = defineQuery({
    name: "find",
    allow: "signed-in",
    output: z.unknown(),
    uses: { passes },
    handle: async ({ tx }) => (await tx.passes.query("byEmail", { email: "Kim@example.com" })).items,
  });
  await using service = await testService({ definitions: [find] });
  const { tableName, connection } = service.existingTable("memberships");
  theirs.setTableName(tableName);
  theirs.setClient(new DynamoDBClient(connection));
  await theirs.put({ gym: "test", no: 7, email: "Kim@example.com" }).go();
  await service.seed(passes, { no: 8, email: "Ada@example.com" });
  expect([await service.get(passes.key(7)), ...(await service.query(find, {})).result]).toMatchObject([
    { no: 7 },
    { no: 7 },
  ]);
  const found = [
    (await theirs.get({ gym: "test", no: 8 }).go()).data,
    ...(await theirs.query.byEmail({ email: "Ada@example.com" }).go()).data,
  ];
  expect(found).toMatchObject([{ no: 8 }, { no: 8 }]);
});

test("only the head office's support sees another bank's accounts", async () => {
  await using service = await testService({ definitions: [showBalance], caller: { roles: ["support"] } });
  const input = { bank: "other", accountId: "ada" };
  expect((await service.query(showBalance, input)).status).toBe("denied");
  expect((await service.as({ tenant: "head-office" }).query(showBalance, input)).code).toBe("account-not-found");
});
