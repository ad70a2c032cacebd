import { DeleteItemCommand, DynamoDBClient, PutItemCommand } from "@aws-sdk/client-dynamodb";
import * as today from "onceward";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { describeEntity } from "../../infra/build/described-entity.ts";
import { erase, survey } from "../../infra/operations/erasure.ts";
import { fire } from "../../infra/operations/fire.ts";
import { historyOf } from "../../infra/operations/history.ts";
import { cancelJob, startJob } from "../../infra/operations/jobs.ts";
import { scanTable } from "../../infra/operations/scan.ts";
import { sendSignal } from "../../infra/operations/send-signal.ts";
import { jobAddress } from "../../shared/jobs/job-rows.ts";
import { toItem } from "../../shared/store/attributes.ts";
import { Snapshot } from "../../shared/store/snapshot.ts";
import { operatorOf, serviceBeside } from "../support/beside.ts";
import { command, imported } from "../support/definitions.ts";
import { times } from "../support/random.ts";
import { loadRelease } from "../support/releases.ts";

const { defineEntity, defineEvent, defineSequence, defineSubscriber, defineWorkflow, existingTable, sensitive } = today;
const Person = z.object({ email: z.string(), name: z.string() });
const ADA = { email: "quill@example.com", name: "Ada Quill" };
const BOB = { email: "bob@example.com", name: "Bob Reed" };
const entity = (more) => defineEntity({ name: "people", schema: Person, key: ["email"], auditValues: true, ...more });
const people = entity({ unique: { name: ["name"] } });
const on = (name, more) => command(name, { uses: { people }, input: Person, ...more });
const put = ({ input, tx }) => tx.people.put(input) ?? input;
const save = on("save", { output: Person, handle: put });
const remove = on("remove", { handle: ({ input, tx }) => tx.people.delete(input.email) });

async function start(definitions, { release, subject = people } = {}) {
  const service = await serviceBeside(release, { definitions });
  const TableName = service.tableOf("people");
  const runtime = operatorOf(service, service.dynamodb, { people: TableName });
  const { receiptsTable, auditTable } = runtime.settings;
  return Object.assign(service, {
    runtime,
    forget: (more) => service.erase({ item: subject.key(ADA.email), tenant: "test", ...more }),
    /** What `erase` would say that it leaves. */
    async unreachable() {
      const estate = { runtime, client: service.dynamodb, entities: [describeEntity(subject)] };
      const named = { item: { entity: "people", key: [ADA.email] }, tenant: "test" };
      return (await survey(estate, named, () => {})).unreachable.join("\n");
    },
    /** All that the receipts and the audit hold. */
    async held(tables = [receiptsTable, auditTable]) {
      const rows = [];
      for (const table of tables) await scanTable(runtime, table, async (page) => rows.push(...page));
      return JSON.stringify(rows);
    },
    history: async ({ email }, tenant = "test") =>
      (await historyOf(runtime, describeEntity(subject), { tenant, key: [email], limit: 99 })).entries,
    deleteByHand: () =>
      service.dynamodb.send(new DeleteItemCommand({ TableName, Key: toItem({ _pk: `test#${ADA.email}` }) })),
  });
}

// Most of an erasure's time is its pause between passes.
describe.concurrent("erasing an item", () => {
  test("takes its values and its key from each of its lives, and leaves what ran and other items' histories", async () => {
    await using service = await start([save, remove]);
    await service.send(save, ADA, { key: "first" });
    for (const step of [remove, save, remove]) await service.send(step, ADA);
    await service.send(save, BOB);
    await service.as({ tenant: "other" }).send(save, { ...ADA, name: "Another" });
    const others = async () => [await service.history(BOB), await service.history(ADA, "other")];
    const before = await others();

    const erased = { receipts: 4, "audit entries": 4 };
    expect(await service.forget()).toEqual({ erased, isComplete: true, unended: [], related: [] });
    expect(await others()).toEqual(before);
    expect(await service.held()).not.toContain("Ada Quill");
    expect(
      (await service.history(ADA)).map(({ name, caller, change }) => `${caller} ${name} ${change.action}`).sort(),
    ).toEqual([...times(2, () => "tester remove deleted"), ...times(2, () => "tester save created")]);
    expect(await service.send(save, ADA, { key: "first" })).toMatchObject({ code: "result-erased" });
    expect(await service.get(people.key(ADA.email))).toBeUndefined();
    await service.erase({ tenant: "other" });
    expect(await service.held()).not.toMatch(/quill/i);
    const own = service.audit().filter(({ name }) => name === "erase-item");
    expect(own.map(({ input }) => JSON.parse(input).stage)).toEqual(["begun", "ended"]);
  });

  test("finds a history whose chain is broken, and the unique values that another writer has left", async () => {
    await using service = await start([save]);
    await service.send(save, ADA);
    await service.deleteByHand();
    expect(await service.history(ADA)).toEqual([]);
    expect((await service.forget()).erased).toMatchObject({ "unique values of people": 1 });
    expect((await service.held()) + (await service.held([service.tableOf("people")]))).not.toMatch(/quill/i);
  });

  test("follows the chain where the key is redacted, and leaves an item that is stored", async () => {
    const subject = entity({ schema: Person.extend({ email: sensitive(z.string()) }), unique: { name: ["name"] } });
    const keep = on("keep", { uses: { people: subject }, handle: (context) => void put(context) });
    await using service = await start([keep], { subject });
    for (const person of [ADA, BOB, { ...ADA, name: "Ada Quill II" }]) await service.send(keep, person);
    expect((await service.forget()).erased).toEqual({ receipts: 2, "audit entries": 2 });
    expect([/quill/i.test(await service.held()), (await service.history(BOB))[0].change.after]).toEqual([
      false,
      expect.stringContaining("Reed"),
    ]);
    expect(await service.get(subject.key(ADA.email))).toMatchObject({ name: "Ada Quill II" });
  });

  test("reaches outer commands, sequences, events and what they set off, but not another item's share of a batch", async () => {
    const joined = defineEvent({ name: "joined", data: Person });
    const greet = on("greet", { mode: "deferred", output: Person, handle: ({ input }) => input });
    const hear = defineSubscriber({
      name: "hear",
      on: [joined],
      sends: { greet: imported(() => greet) },
      handle: ({ event, send }) => void send.greet(event.data),
    });
    const join = on("join", { publishes: { joined }, handle: (context) => void context.publish.joined(put(context)) });
    const batch = on("batch", {
      input: z.object({ all: z.array(Person) }),
      runs: { join },
      async handle({ input, run }) {
        for (const person of input.all) await run.join(person);
      },
    });
    const rename = defineSequence({ name: "rename", allow: "signed-in", input: Person }).step(
      save,
      ({ input }) => input,
    );
    await using service = await start([batch, join, hear, greet, rename, save]);
    await service.send(batch, { all: [ADA, BOB] });
    await service.send(rename, { ...ADA, name: "Ada Quill II" });
    await service.drain();
    expect(await service.forget()).toMatchObject({ isComplete: true, related: [] });
    expect(await service.held()).not.toMatch(/quill/i);
    const withBob = () => service.audit().filter((entry) => JSON.stringify(entry).includes("Reed"));
    expect(withBob().map(({ name, isItemErased }) => isItemErased ?? name)).toEqual(["join", "hear", "greet"]);
    await service.erase({ caller: "tester" });
    expect(withBob()).toEqual([]);
  });

  test("waits for a live run and for failed work that it has set off, and then finishes", async () => {
    const mail = on("mail", {
      mode: "deferred",
      steps: { post: z.string() },
      async handle({ input, steps }) {
        throw new Error(`no answer for ${await steps.post.run(() => input.name)}`);
      },
    });
    const onboard = defineWorkflow({
      name: "onboard",
      allow: "signed-in",
      input: Person,
      output: Person,
      uses: { people },
      sends: { mail: imported(() => mail) },
      stages: {
        start: (context) => context.send.mail(put(context)) && context.wait({}, { days: 1, next: "end" }),
        end: ({ input, done }) => done(input),
      },
    });
    await using service = await start([onboard, mail]);
    const run = await service.send(onboard, ADA);
    await service.drain();
    await service.deleteByHand();
    const [failed] = await service.failed();
    const first = await service.forget();
    expect([first.isComplete, first.unended.toSorted()]).toEqual([false, [failed.id, run.id]]);
    await service.discard(failed.id);
    await service.advance({ days: 2, drain: true });
    expect(await service.status(run)).toMatchObject({ status: "succeeded", result: ADA });
    expect(await service.forget()).toMatchObject({ isComplete: true });
    expect(await service.held()).not.toMatch(/quill/i);
  });

  test("lists the commands that led to it or name it, and erases or cancels those that are included", async () => {
    const later = on("later", { mode: "deferred", handle: (context) => void put(context) });
    const register = on("register", {
      input: z.object({ name: z.string() }),
      sends: { later: imported(() => later) },
      handle: ({ input, send }) => void send.later({ ...ADA, ...input }),
    });
    const refuse = on("refuse", { rejects: { no: 409 }, handle: ({ input, reject }) => reject("no", input.name) });
    await using service = await start([register, later, refuse]);
    const sent = [await service.send(register, { name: ADA.name }), await service.send(refuse, ADA)];
    await service.drain();
    sent.push(await service.send(later, ADA));
    const { related } = await service.forget();
    expect(related).toEqual(sent.map(({ id }) => id).sort());
    await expect(service.forget({ include: [...related, ADA.email] })).rejects.toThrow("by their ids");
    await expect(service.forget({ include: [`later.${"x".repeat(22)}`] })).rejects.toThrow("nothing is recorded");
    expect(await service.forget({ include: related })).toMatchObject({ erased: { "waiting work": 1 }, related: [] });
    await service.drain();
    expect(await service.held()).not.toMatch(/quill/i);
  });

  test("refuses a key that its schema would have respelt, and lists commands that have it in any case", async () => {
    const subject = entity({ schema: Person.extend({ email: z.string().toLowerCase() }) });
    const keep = on("keep", { uses: { people: subject }, handle: (context) => void put(context) });
    const refuse = on("refuse", { uses: {}, rejects: { no: 409 }, handle: ({ reject }) => reject("no") });
    await using service = await start([keep, refuse], { subject });
    const typed = { ...ADA, email: "Quill@Example.com" };
    expect(await service.unreachable()).toContain("no change has this key");
    await service.send(keep, typed);
    const { id } = await service.send(refuse, typed);
    await expect(service.forget({ item: people.key(typed.email) })).rejects.toThrow(`under {"email":"${ADA.email}"}`);
    expect((await service.forget()).related).toEqual([id]);
    await service.forget({ include: [id] });
    expect(await service.held()).not.toMatch(/quill/i);
  });

  test("lists a command that has its key as a record's key", async () => {
    const note = on("note", { input: z.record(z.string(), z.string()), handle() {} });
    await using service = await start([note]);
    const { id } = await service.send(note, { [ADA.email]: ADA.name });
    await service.send(note, { [`mc${ADA.email}`]: BOB.name });
    expect((await service.forget()).related).toEqual([id]);
  });

  test("lists the command whose signal brought its values to a run", async () => {
    const onboard = defineWorkflow({
      name: "onboard",
      allow: "signed-in",
      input: z.object({ id: z.string() }),
      key: "id",
      uses: { people },
      signals: { told: Person },
      stages: {
        start: ({ wait }) => wait({ told: "keep" }, { days: 1, next: "keep" }),
        keep: ({ received, tx, done }) => put({ input: received, tx }) && done(),
      },
    });
    const tell = on("tell", {
      input: z.object({ name: z.string() }),
      sends: { onboard: imported(() => onboard) },
      handle: ({ input, send }) => void send.onboard.signal("a", "told", { ...ADA, ...input }),
    });
    await using service = await start([onboard, tell]);
    await service.send(onboard, { id: "a" });
    const { id } = await service.send(tell, { name: ADA.name });
    await service.drain();
    expect((await service.forget()).related).toEqual([id]);
    await service.forget({ include: [id] });
    expect(await service.held()).not.toMatch(/quill/i);
    expect((await service.forget()).related).toEqual([]);
  });

  describe("with an operator's signal", () => {
    const onboard = defineWorkflow({
      name: "onboard",
      allow: "signed-in",
      input: z.object({ id: z.string().toLowerCase() }),
      key: "id",
      output: z.string(),
      uses: { people },
      signals: { told: z.object({ name: z.string() }), approved: z.object({}) },
      stages: {
        start: ({ wait }) => wait({ told: "keep" }, { days: 1, next: "late" }),
        keep: ({ received, tx, wait }) =>
          put({ input: { ...ADA, name: received.name }, tx }) && wait({}, { days: 1, next: "ask" }),
        ask: ({ wait }) => wait({ approved: "end" }, { days: 1, next: "late" }),
        end: ({ done }) => done("approved"),
        late: ({ done }) => done("late"),
      },
    });
    async function told(key = "a") {
      const service = await start([onboard]);
      const run = await service.send(onboard, { id: "a" });
      async function signal(to, name, data) {
        const described = { name, plainFields: ["name"] };
        const request = { workflow: "onboard", signals: [name], to, name, data, described, by: "olga" };
        const id = await sendSignal(service.runtime, request);
        // This runtime reaches no queue, so the sweeper sends it.
        await service.advance({ hours: 1, drain: true });
        return id;
      }
      await service.drain();
      const id = await signal({ tenant: "test", key }, "told", { name: ADA.name });
      return Object.assign(service, { onboarding: { run, id, signal } });
    }

    test.each(["a", "A"])("lists one that brought its values to a run, sent to the key %s", async (key) => {
      await using service = await told(key);
      for (const days of [1, 2]) await service.advance({ days, drain: true });
      expect((await service.forget()).related).toEqual([service.onboarding.id]);
      await service.forget({ include: [service.onboarding.id] });
      expect(await service.held()).not.toMatch(/quill/i);
    });

    test("does not cancel one that is kept for a live run", async () => {
      await using service = await told();
      const { run, signal } = service.onboarding;
      const id = await signal({ id: run.id }, "approved", {});
      const { unended } = await service.forget();
      for (const days of [1, 2]) await service.advance({ days, drain: true });
      expect(await service.status(run)).toMatchObject({ result: "approved" });
      expect(unended).toContain(id);
    });
  });

  test("leaves the history of an item that another writer copied it from", async () => {
    const subject = entity({});
    const keep = on("keep", { uses: { people: subject }, handle: (context) => void put(context) });
    const drop = on("drop", { uses: { people: subject }, handle: ({ input, tx }) => tx.people.delete(input.email) });
    await using service = await start([keep, drop], { subject });
    await service.send(keep, BOB);
    const [TableName, before] = [service.tableOf("people"), await service.history(BOB)];
    const original = await new Snapshot(service.runtime.database).read({ table: TableName, key: `test#${BOB.email}` });
    const Item = { ...original, ...toItem({ _pk: `test#${ADA.email}`, ...ADA }) };
    await service.dynamodb.send(new PutItemCommand({ TableName, Item }));
    await service.forget();
    expect(await service.history(BOB)).toEqual(before);
    await service.send(drop, ADA);
    await service.forget();
    expect(await service.history(BOB)).toEqual(before);
    expect(await service.held()).not.toMatch(/quill/i);
    expect(await service.unreachable()).toContain(`copied it from: people {"email":"${BOB.email}"}`);
  });

  test("lists a kept webhook whose body has its key, however that is laid out", async () => {
    await using service = await start([save]);
    const id = await fire(service.runtime, "save", "gone", { body: JSON.stringify(ADA, null, 2) }, "olga");
    const row = await new Snapshot(service.runtime.database).read(service.runtime.receipts.address(id));
    const Item = { ...row, tenant: { S: "test" } };
    await service.dynamodb.send(new PutItemCommand({ TableName: service.runtime.settings.receiptsTable, Item }));
    expect((await service.forget()).related).toEqual([id]);
    await service.forget({ include: [id] });
    expect(await service.held()).not.toMatch(/quill/i);
  });

  test("says that a dry run's findings may name its group", async () => {
    const subject = entity({ totals: { names: { by: ["name"] } } });
    const keep = on("keep", { uses: { people: subject }, handle: (context) => void put(context) });
    await using service = await start([keep], { subject });
    await service.send(keep, ADA);
    await service.deleteByHand();
    await service.backfill(subject, { dryRun: true });
    await service.backfill(subject);
    await service.forget();
    expect(await service.held()).toContain(ADA.name);
    expect(await service.unreachable()).toContain("findings");
  });

  test("says that a total's group keeps its values until a backfill", async () => {
    const subject = entity({ totals: { names: { by: ["name"] } } });
    const steps = [save, remove].map(({ name }) =>
      on(name, {
        uses: { people: subject },
        handle: ({ input, tx }) => (name === "save" ? tx.people.put(input) : tx.people.delete(input.email)),
      }),
    );
    await using service = await start(steps, { subject });
    for (const step of steps) await service.send(step, ADA);
    expect(await service.unreachable()).toContain("run a backfill of: people");
    await service.backfill(subject);
    expect(await service.held([service.tableOf("people")])).not.toMatch(/quill/i);
  });

  test("takes its key from a job's findings", async () => {
    await using service = await start([save]);
    const Item = toItem({ _pk: `test#${ADA.email}`, email: ADA.email, _version: 9 });
    await service.dynamodb.send(new PutItemCommand({ TableName: service.tableOf("people"), Item }));
    expect(await service.backfill(people)).toMatchObject({ errors: 1 });
    expect((await service.forget()).erased).toEqual({ "findings of jobs": 1 });
    expect(await service.held()).not.toMatch(/quill/i);
  });

  test("takes its key from a dry run's notes, and from where a cancelled job had got to", async () => {
    await using service = await start([save, remove]);
    await service.send(save, ADA);
    const job = { entity: "people", table: service.tableOf("people"), segments: 1, by: "olga", dryRun: true };
    const id = await startJob(service.runtime, job);
    const address = jobAddress(service.runtime.receipts, id, 0);
    await cancelJob(service.runtime, id, "olga");
    const segment = await new Snapshot(service.runtime.database).read(address);
    const Item = { ...segment, cursor: { S: `test#${ADA.email}` } };
    await service.dynamodb.send(new PutItemCommand({ TableName: address.table, Item }));
    await service.send(save, BOB);
    await service.backfill(people, { dryRun: true });
    await service.send(remove, ADA);
    expect(await service.forget()).toMatchObject({ isComplete: true });
    expect(await service.held()).not.toMatch(/quill/i);
    expect(await service.held()).toContain(`"owner":{"S":"test#${BOB.email}"}`);
  });

  test("in an existing table, reaches changes made through another entity", async () => {
    const table = existingTable({ name: "app", key: { pk: "ORG#{tenant}", sk: "PERSON#{email}" } });
    const uses = { people: entity({ table }), names: entity({ name: "names", table }) };
    const rename = on("rename", { uses, handle: ({ input, tx }) => tx.names.put(input) });
    await using service = await start([rename], { subject: uses.people });
    for (const person of [ADA, BOB]) await service.send(rename, person);
    expect((await service.forget()).erased).toEqual({ receipts: 1, "audit entries": 1 });
    expect(await service.held()).not.toMatch(/quill/i);
  });

  test.each([1, 2, 3])("reaches what release %i stored, whose duplicate then changes nothing", async (number) => {
    const release = await loadRelease(number);
    const plain = { name: "people", schema: Person, key: ["email"], ...(number > 1 && { auditValues: true }) };
    const uses = { people: release.defineEntity(plain) };
    const old = release.defineCommand({
      name: "save",
      allow: "signed-in",
      input: Person,
      output: Person,
      uses,
      handle: put,
    });
    await using service = await start([save, remove], { release });
    expect(await service.sendToOld(old, ADA, "first")).toMatchObject({ status: 200 });
    await service.send(remove, ADA);
    const { related } = await service.forget();
    expect(related.length).toBe(number === 1 ? 1 : 0);
    await service.forget({ include: related });
    await service.sendToOld(old, ADA, "first");
    expect(await service.held()).not.toMatch(/quill/i);
    expect(await service.get(people.key(ADA.email))).toBeUndefined();
  });

  test("is finished by running it again, when it is cut short among thousands of entries", async () => {
    const count = on("count", { handle: ({ input, tx }) => tx.people.put(input) });
    const many = on("many", {
      runs: { count },
      async handle({ input, run }) {
        for (let n = 0; n < 50; n++) await run.count({ ...input, name: `${input.name} ${n}` });
      },
    });
    await using service = await start([many, count]);
    for (let n = 0; n < 40; n++) await service.send(many, ADA);
    await service.deleteByHand();
    const { region, credentials, endpoint } = service.dynamodb.config;
    const client = new DynamoDBClient({ region, credentials, endpoint, maxAttempts: 1 });
    let writes = 0;
    const cutOff = (next) => (call) => (++writes > 20 ? Promise.reject(new Error("cut off")) : next(call));
    client.middlewareStack.add(cutOff, { step: "initialize" });
    const estate = { runtime: service.runtime, client, entities: [describeEntity(people)] };
    const subject = { item: { entity: "people", key: [ADA.email] }, tenant: "test" };
    await expect(erase(estate, subject, "olga", () => {})).rejects.toThrow("cut off");
    expect(await service.forget()).toMatchObject({ erased: { "audit entries": 20 }, isComplete: true });
    expect(await service.held()).not.toMatch(/quill/i);
  });
});
