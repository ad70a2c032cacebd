import { createHmac } from "node:crypto";
import { DynamoDBClient, GetItemCommand, PutItemCommand } from "@aws-sdk/client-dynamodb";
import { defineCommand, defineQuery } from "onceward";
import { testFaults, testService } from "onceward/testing";
import { Webhook } from "standardwebhooks";
import { expect, test } from "vitest";
import * as z from "zod";
import showBalance from "../functions/accounts/show-balance.ts";
import book from "../functions/gym/book.ts";
import { bookings, payments } from "../functions/gym/bookings.ts";
import deliverWebhook, { deliveries, endpoints } from "../functions/gym/deliver-webhook.ts";
import { dues } from "../functions/gym/dues.ts";
import endMembership from "../functions/gym/end-membership.ts";
import join from "../functions/gym/join.ts";
import listDues from "../functions/gym/list-dues.ts";
import listMembers from "../functions/gym/list-members.ts";
import { lockers } from "../functions/gym/lockers.ts";
import nightly, { gyms } from "../functions/gym/nightly.ts";
import { passes } from "../functions/gym/passes.ts";
import reportSessions, { sessions } from "../functions/gym/report-sessions.ts";
import sendText, { secondsIn, texts } from "../functions/gym/send-text.ts";
import showTakings from "../functions/gym/show-takings.ts";
import { isPublic, web } from "../functions/gym/web.ts";
import bookTour from "../functions/tours/book-tour.ts";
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

test("a member's dues are listed with their total, and the dashboard sums everyone's", async () => {
  await using service = await testService({ definitions: [listDues, showTakings], caller: { roles: ["staff"] } });
  const due = (n, status, at, memberId = "tester") => ({
    dueId: `${n}`,
    memberId,
    status,
    dueAt: new Date(at),
    cents: 100,
  });
  await service.seed(
    dues,
    ...Array.from({ length: 21 }, (_, n) => due(n, "open", "2030-03-01")),
    due(21, "paid", "2030-01-31T22:00:00Z"),
    due(22, "paid", "2030-01-31T23:00:00Z"),
    due(23, "paid", "2030-02-10", "kim"),
  );
  expect((await service.query(listDues, { status: "open" })).result).toMatchObject({
    items: { length: 20 },
    cursor: expect.any(String),
    count: 21,
    cents: 2100,
  });
  expect((await service.query(showTakings, {})).result).toEqual({
    owedCents: 2100,
    months: [
      { month: "2030-02", cents: 200 },
      { month: "2030-01", cents: 100 },
    ],
  });
});

test("sessions that are reported in batches, and twice, are metered once", async () => {
  const bill = defineQuery({
    name: "bill",
    output: z.int(),
    allow: "signed-in",
    uses: { sessions },
    handle: async ({ tx }) => (await tx.sessions.total("usage", { memberId: "ada", month: "2030-01" })).sum.seconds,
  });
  await using service = await testService({ definitions: [reportSessions, bill], caller: { roles: ["device"] } });
  const session = (n) => ({ sessionId: `${n}`, memberId: "ada", at: new Date("2030-01-05"), seconds: 60 });
  for (const first of [0, 20, 20])
    await service.send(reportSessions, { sessions: Array.from({ length: 30 }, (_, n) => session(first + n)) });
  await service.drain({ copies: 2 });
  expect((await service.query(bill, {})).result).toBe(50 * 60);
});

test("a tour takes ten guests, and a guest who books again takes no second place", async () => {
  await using service = await testService({ definitions: [bookTour] });
  const outcomes = [];
  for (const id of "abcdefghijak") outcomes.push((await service.as({ id }).send(bookTour, { tourId: "t" })).status);
  expect(outcomes).toEqual([...Array(11).fill("succeeded"), "rejected"]);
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

test("a booking whose charge gets no answer is paid once, and refunded once when it is cancelled, though a function crashes", async () => {
  await testFaults({
    definitions: [book],
    async scenario(service) {
      const provider = { isUp: false, charges: new Set(), refunds: new Set() };
      service.replace(payments, {
        charge: async (_id, token) =>
          provider.charges.add(token) && provider.isUp ? token : Promise.reject(new Error("no answer")),
        refund: async (_id, token) => void provider.refunds.add(token),
      });
      const startsAt = new Date(+service.now + 86_400_000);
      const run = await service.send(book, { bookingId: "b", startsAt });
      await service.send(book, { bookingId: "forgotten", startsAt });
      await service.signal(book, "b", "confirmed", {});
      await service.advance({ minutes: 16, drain: true });
      provider.isUp = true;
      await service.replay(run.id);
      await service.drain();
      expect((await service.get(bookings.key("b"))).status).toBe("paid");
      await service.cancel(run);
      return provider;
    },
    async check(service, { charges, refunds }) {
      const left = [await service.get(bookings.key("b")), await service.get(bookings.key("forgotten"))];
      expect([...left, charges.size, refunds.size]).toEqual([undefined, undefined, 1, 1]);
    },
    only: "crash-after@3",
  });
});

test("texts keep to the provider's rate, and all wait when it answers 429", async () => {
  await using service = await testService({ definitions: [sendText], caller: { roles: ["staff"] } });
  const calls = [];
  const busy = new Response("", { status: 429, headers: { "retry-after": "20" } });
  service.replace(texts, { post: async () => (calls.push(+service.now) === 3 ? busy : new Response("")) });
  for (let n = 0; n < 14; n++) await service.send(sendText, { to: "ada", text: String(n) });
  await service.advance({ seconds: 30, drain: true });
  expect([calls.length, calls[3] - calls[2] >= 20_000, calls[13] - calls[3] >= 990]).toEqual([15, true, true]);
  expect(service.audit().filter(({ outcome }) => outcome === "succeeded")).toHaveLength(14);
});

test("Retry-After is read in each of its forms", () => {
  const now = new Date("2030-01-01T00:00:00Z");
  const dates = [
    "Tue, 01 Jan 2030 00:02:00 GMT",
    "Tuesday, 01-Jan-30 00:02:00 GMT",
    "Tue Jan  1 00:02:00 2030",
    "2030-01-01T00:02:00Z",
  ];
  for (const header of ["120", " 120.0 ", "1893456120", "1893456120000", ...dates])
    expect(secondsIn(header, now), header).toBe(120);
  for (const header of [null, "", "soon", "-5"]) expect(secondsIn(header, now)).toBe(30);
});

test("a webhook is signed, tried for a day, and each try is logged", async () => {
  await using service = await testService({ definitions: [deliverWebhook], caller: { roles: ["staff"] } });
  const secret = Buffer.from("a secret of the customer's").toString("base64");
  await service.seed(endpoints, { endpointId: "e", url: "https://customer.example/hook", secret });
  const tries = [];
  service.replace(web, { post: async (_url, headers) => tries.push(headers) && "503" });
  const run = await service.send(deliverWebhook, { endpointId: "e", body: "{}" });
  await service.advance({ hours: 24, drain: true });
  expect([(await service.status(run)).status, tries.length]).toEqual(["waiting", 5]);
  await service.advance({ hours: 1, drain: true });
  expect([(await service.status(run)).code, await service.get(deliveries.key(run.id, 6))]).toMatchObject([
    "undelivered",
    { answer: "503" },
  ]);
  const { "webhook-id": id, "webhook-timestamp": time, "webhook-signature": signature } = tries[5];
  expect([id, signature]).toEqual([tries[0]["webhook-id"], new Webhook(secret).sign(id, new Date(time * 1000), "{}")]);
});

test("only a public address may get a webhook", () => {
  const refused = ["127.0.0.1", "10.1.2.3", "172.31.0.1", "192.168.0.9", "169.254.169.254", "100.64.0.1", "0.0.0.0"];
  expect([...refused, "255.255.255.255", "::1", "::ffff:10.0.0.1", "fd00::1", "0x7f.1", ""].filter(isPublic)).toEqual(
    [],
  );
  expect(["8.8.8.8", "172.32.0.1"].every(isPublic)).toBe(true);
});

test("a locker in the other application's table is taken once, and keeps its other attributes", async () => {
  const takeLocker = defineCommand({
    name: "take-locker",
    input: z.strictObject({ lockerId: z.string() }),
    allow: "signed-in",
    rejects: { "locker-not-free": 409 },
    uses: { lockers },
    async handle({ input, caller, tx, reject }) {
      const locker = await tx.lockers.get(input.lockerId);
      if (!locker || locker.memberId) return reject("locker-not-free");
      tx.lockers.put({ ...locker, memberId: caller.id });
    },
  });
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
