import { join } from "node:path";
import {
  defineEntity,
  defineMiddleware,
  definePipeline,
  defineQuery,
  defineSequence,
  defineWorkflow,
  foreignMessages,
} from "onceward";
import { testService } from "onceward/testing";
import { expect, test } from "vitest";
import * as z from "zod";
import { discover } from "../../infra/build/discover.ts";
import { grantsFor } from "../../infra/cdk/grants.ts";
import { entitiesAmong } from "../../shared/jobs/job-command.ts";
import { accounts, centsOf, command, credit, imported, outcomes } from "../support/definitions.ts";
import { scratchProject } from "../support/paths.ts";
import { commandFile } from "../support/templates.ts";

const members = defineEntity({
  name: "members",
  schema: z.object({ user: z.string(), role: z.string() }),
  key: ["user"],
  totals: { all: {} },
});
const permitting = (permit, name = "member") => defineMiddleware({ name, uses: { members }, permit });
const member = permitting(({ tx, caller }) => tx.members.get(caller.id));
const ADA = { user: "ada", role: "editor" };
const remove = command("remove", { uses: { members }, handle: ({ tx }) => tx.members.delete("ada") });

let meanwhile;
/** It writes to an account, and lets a test get in between its read of the membership and its commit. */
const work = async ({ tx, values, name }) => {
  const once = meanwhile;
  meanwhile = undefined;
  await once?.();
  tx.accounts.put({ id: name, cents: 1 });
  return values.role;
};
const guarded = (name, options) =>
  command(name, { middleware: [member], output: z.string(), handle: work, ...options });

async function serviceOf(definitions, options) {
  meanwhile = undefined;
  const service = await testService({ definitions: [...definitions, remove], caller: { id: "ada" }, ...options });
  await service.seed(members, ADA);
  return service;
}

test("a member's command and query get the values, and anyone else is denied and audited", async () => {
  const edit = guarded("edit");
  const read = defineQuery({
    ...{ name: "read", allow: "signed-in", audit: true, middleware: [member] },
    ...{ output: z.string(), handle: ({ values }) => values.role },
  });
  await using service = await serviceOf([edit, read]);
  for (const other of [service.as({ id: "kim" }), service.as({ tenant: "other" })]) {
    expect(await other.send(edit, {})).toMatchObject({ status: "denied", problem: { status: 403, code: "forbidden" } });
    expect((await other.query(read, {})).status).toBe("denied");
  }
  expect(await centsOf(service, "edit")).toBeUndefined();
  expect([(await service.send(edit, {})).result, (await service.query(read, {})).result]).toEqual(["editor", "editor"]);
  expect(outcomes(service).slice(2)).toEqual(["edit denied", "read denied", "edit succeeded", "read succeeded"]);
});

test("a membership that is removed during a command stops it, and one that is changed runs it again", async () => {
  const edit = guarded("edit");
  await using service = await serviceOf([edit]);
  meanwhile = () => service.send(remove, {});
  expect((await service.send(edit, {}, { key: "k" })).status).toBe("denied");
  expect(await centsOf(service, "edit")).toBeUndefined();
  expect(service.audit().at(-1)).toMatchObject({ name: "edit", outcome: "denied", attempts: 2 });

  await service.seed(members, ADA);
  service.forceConflict(members.key("ada"), (item) => ({ ...item, role: "viewer" }));
  expect((await service.send(edit, {}, { key: "k" })).result).toBe("viewer");
});

test("a duplicate gets its first answer after the membership has gone", async () => {
  const [edit, later] = [guarded("edit"), guarded("later", { mode: "deferred" })];
  await using service = await serviceOf([edit, later]);
  for (const each of [edit, later]) await service.send(each, {}, { key: "k" });
  await service.drain();
  await service.send(remove, {});
  for (const each of [edit, later])
    expect(await service.send(each, {}, { key: "k" })).toMatchObject({ result: "editor", replayed: true });
});

test("queued work is refused at its route, and again when it runs, where it sends no onFailed and spares its batch", async () => {
  const follow = command("follow", { internal: true, handle: work });
  const later = guarded("later", { mode: "deferred", sends: { follow: imported(() => follow) }, onFailed: "follow" });
  await using service = await serviceOf([later]);
  const kim = service.as({ id: "kim" });
  expect((await kim.send(later, {}, { key: "k" })).status).toBe("denied");
  await service.seed(members, { user: "kim", role: "viewer" });
  const [adas, kims] = [await service.send(later, {}), await kim.send(later, {}, { key: "k" })];
  meanwhile = () => service.send(remove, {});
  await service.drain();
  expect(await service.status(adas)).toMatchObject({ status: "failed", code: "forbidden" });
  expect((await service.status(kims)).result).toBe("viewer");
  expect(outcomes(service).filter((each) => /denied|follow/.test(each))).toEqual(["later denied", "later denied"]);

  await service.seed(members, ADA);
  await service.replay(adas.id);
  await service.drain();
  expect((await service.status(adas)).result).toBe("editor");
});

test("a trigger's work is asked about too", async () => {
  const triggers = [foreignMessages({ source: "feed", body: z.object({}), to: () => ({ tenant: "test", input: {} }) })];
  const fed = guarded("fed", { triggers, middleware: [permitting(({ caller }) => ({ role: caller.kind }))] });
  await using service = await serviceOf([fed]);
  const [sent] = await service.fire(fed, { body: {} });
  await service.drain();
  expect((await service.status(sent)).result).toBe("queue");
});

test("each stage of a run is checked, and a refused run goes on when it is replayed", async () => {
  const asked = [];
  const noting = permitting(({ stage }) => asked.push(stage) > 0, "noting");
  const flow = defineWorkflow({
    ...{ name: "flow", allow: "signed-in", middleware: [member, noting], uses: { accounts }, output: z.string() },
    onFailure: { end: "giveUp" },
    stages: {
      start: ({ next }) => next("end"),
      end: async (context) => context.done(await work(context)),
      giveUp: ({ done }) => done("gave up"),
    },
  });
  await using service = await serviceOf([flow]);
  expect((await service.as({ id: "kim" }).send(flow, {})).status).toBe("denied");
  const run = await service.send(flow, {});
  meanwhile = () => service.send(remove, {});
  await service.drain();
  expect(await service.status(run)).toMatchObject({ status: "failed", code: "forbidden", stage: "end" });
  expect([asked, await centsOf(service, "flow")]).toEqual([[undefined, "start", "end"], undefined]);
  await service.seed(members, ADA);
  await service.replay(run.id);
  await service.drain();
  expect((await service.status(run)).result).toBe("editor");
});

test("a run that a handler starts for an outsider does not take its key, also under the pipeline's permit", async () => {
  const flow = defineWorkflow({
    ...{ name: "flow", internal: true, input: z.object({ id: z.string() }), key: "id", reuseKeys: false },
    steps: { call: z.void() },
    stages: { start: ({ done }) => done() },
  });
  const begin = command("begin", {
    ...{ sends: { flow: imported(() => flow) }, output: z.string() },
    handle: ({ send }) => send.flow({ id: "a" }),
  });
  const pipeline = definePipeline({ middleware: [{ ...member, when: ({ name }) => name === "flow" }] });
  await using service = await serviceOf([begin], { pipeline });
  const statuses = [];
  for (const caller of [service.as({ id: "kim" }), service]) {
    const { result: id } = await caller.send(begin, {});
    await service.drain();
    statuses.push((await service.status({ id })).status);
  }
  expect(statuses).toEqual(["failed", "succeeded"]);
});

test("an inner command's refusal is the outer one's, and its membership is checked by the outer commit", async () => {
  const inner = guarded("inner", { internal: true });
  const outer = command("outer", { runs: { inner }, handle: async ({ run }) => void (await run.inner({})) });
  await using service = await serviceOf([outer]);
  meanwhile = () => service.send(remove, {});
  expect((await service.send(outer, {})).status).toBe("denied");
  expect(await centsOf(service, "inner")).toBeUndefined();
});

test("a sequence stops at the step during which the membership is removed, and says how far it got", async () => {
  const second = command("second", { handle: work });
  const both = defineSequence({ name: "both", allow: "signed-in", middleware: [member] })
    .step(credit, () => ({ id: "first", cents: 1 }))
    .step(second, () => ({}));
  await using service = await serviceOf([both]);
  expect((await service.as({ id: "kim" }).send(both, {})).status).toBe("denied");
  meanwhile = () => service.send(remove, {});
  const { result } = await service.send(both, {}, { key: "k" });
  expect(result.steps.map(({ status }) => status)).toEqual(["succeeded", "denied"]);
  expect([await centsOf(service, "first"), await centsOf(service, "second")]).toEqual([1, undefined]);
});

test("a call that was begun before the refusal is left for an operator", async () => {
  const pay = guarded("pay", {
    steps: { call: z.string() },
    handle: (context) => context.steps.call.run(() => work(context)),
  });
  await using service = await serviceOf([pay]);
  meanwhile = () => service.send(remove, {});
  const { id, status } = await service.send(pay, {}, { key: "k" });
  expect([status, await service.failed()]).toMatchObject(["denied", [{ unsettledBy: id }]]);
  await service.seed(members, ADA);
  expect(await service.send(pay, {}, { key: "k" })).toMatchObject({ status: "denied", replayed: true });
});

test.each([
  ["inner", false],
  ["outer", false],
  ["outer", true],
])("so is the %s command's call, when the inner one is refused (as a step: %s)", async (who, isStep) => {
  const steps = { call: z.string() };
  const call = (context) => context.steps.call.run(() => work(context));
  const inner = guarded("inner", { internal: true, ...(who === "inner" && { steps, handle: call }) });
  const outer = command("outer", {
    ...{ runs: { inner }, steps },
    async handle(context) {
      if (who === "outer") await call({ ...context, values: ADA });
      await context.run.inner({}, { key: "a" });
    },
  });
  const sent = isStep ? defineSequence({ name: "all", allow: "signed-in" }).step(outer, () => ({})) : outer;
  await using service = await serviceOf([sent]);
  meanwhile = () => service.send(remove, {});
  const { id, status, result } = await service.send(sent, {}, { key: "k" });
  expect([result?.steps[0].status ?? status, await service.failed()]).toMatchObject(["denied", [{ unsettledBy: id }]]);
  expect([await centsOf(service, "inner"), await centsOf(service, "outer")]).toEqual([undefined, undefined]);
});

test("an outsider uses up no rate, and no around hook answers for them", async () => {
  const cache = defineMiddleware({ name: "cache", around: () => "cached" });
  const edit = guarded("edit", { middleware: [cache, member], limits: { rate: { count: 1, perSeconds: 60 } } });
  await using service = await serviceOf([edit]);
  expect((await service.as({ id: "kim" }).send(edit, {})).status).toBe("denied");
  expect((await service.send(edit, {})).result).toBe("cached");
});

test("across tenants it reads in the one that is named, and a refusal leaves nothing there", async () => {
  const input = z.object({ shop: z.string() });
  const across = { input, acrossTenants: { from: "shop" }, allow: { when: () => true } };
  const [visit, later] = [guarded("visit", across), guarded("later", { ...across, internal: true })];
  const ask = command("ask", {
    ...{ input, sends: { later: imported(() => later) } },
    handle: ({ input, send }) => void send.later(input),
  });
  await using service = await serviceOf([visit, ask]);
  expect((await service.as({ tenant: "home" }).send(visit, { shop: "test" })).result).toBe("editor");
  const kim = service.as({ id: "kim", tenant: "home" });
  expect((await kim.send(visit, { shop: "test" })).status).toBe("denied");
  await kim.send(ask, { shop: "test" });
  await service.drain();
  expect(service.audit().flatMap(({ caller, tenant }) => (caller === "kim" ? tenant : []))).toEqual(
    Array(3).fill("home"),
  );
  expect(await service.failed()).toMatchObject([{ tenant: "home" }]);
});

test("refused work whose batch is tried again is still asked about in the tenant that it named", async () => {
  const input = z.object({ shop: z.string() });
  const later = guarded("later", { input, acrossTenants: { from: "shop" }, allow: { when: () => true } });
  const ask = command("ask", {
    ...{ input, sends: { later: imported(() => later) }, output: z.string() },
    handle: ({ input, send }) => send.later(input),
  });
  await using service = await serviceOf([ask]);
  // Ada is a member at home, and not of the shop that she names first.
  const { result: id } = await service.send(ask, { shop: "other" });
  await service.send(ask, { shop: "test" });
  service.forceConflict(members.key("ada"));
  await service.drain();
  expect(await service.status({ id })).toMatchObject({ status: "failed", code: "forbidden" });
});

test("a tenant's audit has nothing of a caller whose permit threw, or whose inner command was refused", async () => {
  const input = z.object({ shop: z.string() });
  const across = { input, acrossTenants: { from: "shop" }, allow: { when: () => true } };
  const broken = guarded("broken", { ...across, middleware: [permitting(() => Promise.reject(new Error("no")))] });
  const visit = guarded("visit", across);
  const outer = command("outer", {
    input,
    runs: { visit },
    handle: async ({ input, run }) => void (await run.visit(input)),
  });
  await using service = await serviceOf([broken, outer]);
  for (const each of [broken, outer]) await service.send(each, { shop: "other" });
  expect(service.audit().map(({ name, tenant }) => `${name} ${tenant}`)).toEqual([
    "broken test",
    "visit test",
    "outer test",
  ]);
});

test("it can read a total and cannot write, and an answer that is no clear yes lets no one in", async () => {
  const permits = [
    async ({ tx }) => (await tx.members.total("all")).count === 1,
    ({ tx }) => tx.members.put(ADA) ?? true,
    ...[false, null, undefined, [], "yes"].map((answer) => () => answer),
  ];
  const commands = permits.map((permit, n) => command(`c${n}`, { middleware: [permitting(permit)] }));
  await using service = await serviceOf(commands);
  const statuses = [];
  for (const each of commands) statuses.push((await service.send(each, {})).status);
  expect(statuses).toEqual(["succeeded", "error", "denied", "denied", "denied", "error", "error"]);
});

test.each([
  [{ uses: { members }, before() {} }, 'only "permit" reads'],
  [{ permit() {}, after() {} }, "goes with no other hook"],
  [{ uses: { members: undefined }, permit() {} }, '"uses.members" is not a defined entity'],
])("a mistaken middleware is refused (%#)", (options, message) => {
  expect(() => defineMiddleware({ name: "wrong", ...options })).toThrow(message);
});

test("a function gets only read access from it, and jobs can reach an entity that only the pipeline names", async () => {
  using project = scratchProject({
    "functions/edit.ts": commandFile("edit"),
    "functions/pipeline.ts": `import * as ow from "onceward"; import * as z from "zod";
      const bans = ow.defineEntity({ name: "bans", schema: z.object({ id: z.string() }), key: ["id"], shared: true });
      export default ow.definePipeline({ middleware: [ow.defineMiddleware({ name: "ban", uses: { bans }, permit: () => true })] });`,
  });
  const manifest = await discover(join(project.path, "functions"));
  const table = (tableArn) => ({ tableArn });
  const tables = { receipts: table("receipts"), audit: table("audit"), entities: { bans: table("bans") } };
  const onBans = grantsFor(manifest.definitions[0], manifest, tables).filter(({ resources }) =>
    resources.includes("bans"),
  );
  expect(onBans.flatMap(({ actions }) => actions)).toEqual(["dynamodb:BatchGetItem", "dynamodb:ConditionCheckItem"]);
  expect(manifest.definitions[0].powers).toEqual(["reads shared bans"]);
  expect(manifest.entitySources).toEqual([{ file: "pipeline.ts", exported: "default" }]);
  expect(entitiesAmong([definePipeline({ middleware: [member] })])("members")).toBe(members);
});

test("a `when` that picks more once deployed than at synthesis still has its around hook run, and lets no one past a permit", async () => {
  let isDeployed = false;
  const when = (picked) => (definition) => isDeployed && definition.name === picked;
  const pipeline = definePipeline({
    middleware: [
      defineMiddleware({ name: "nobody", when: when("guarded"), permit: () => false, uses: { members } }),
      defineMiddleware({ name: "cached", when: when("wrapped"), around: () => "cached" }),
    ],
  });
  const [guarded, wrapped] = ["guarded", "wrapped"].map((name) =>
    command(name, { output: z.string(), handle: () => "handled" }),
  );
  const service = await serviceOf([guarded, wrapped], { pipeline });
  isDeployed = true;
  expect(await service.send(wrapped, {})).toMatchObject({ result: "cached" });
  expect(await service.send(guarded, {})).toMatchObject({ code: "internal-error" });
  expect(service.audit().at(-1).reason).toContain("did not at synthesis");
});

test("an around hook that is listed only once deployed, as by a variable, is run", async () => {
  const middleware = [];
  const wrapped = command("wrapped", { output: z.string(), handle: () => "handled" });
  await using service = await serviceOf([wrapped], { pipeline: { ...definePipeline({}), middleware } });
  middleware.push(defineMiddleware({ name: "shut", around: () => "shut" }));
  expect(await service.send(wrapped, {})).toMatchObject({ result: "shut" });
});
