import { readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { App, CfnParameter, CfnResource, Lazy, NestedStack, Stack } from "aws-cdk-lib";
import { Vpc } from "aws-cdk-lib/aws-ec2";
import { EventBus } from "aws-cdk-lib/aws-events";
import { ManagedPolicy, PolicyStatement, Role } from "aws-cdk-lib/aws-iam";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { CfnSubscription } from "aws-cdk-lib/aws-sns";
import { Onceward } from "onceward/cdk";
import { afterAll, describe, expect, test } from "vitest";
import { readDeployment } from "../../infra/local/assembly/template.ts";
import { readTopology } from "../../infra/local/assembly/topology.ts";
import { scratchProject } from "../support/paths.ts";
import { times } from "../support/random.ts";
import { commandFile, resourcesOf } from "../support/templates.ts";

const top = 'import * as o from "onceward"; import * as z from "zod";';
const using = (count, indexes) =>
  `${top} const schema = z.object({ id: z.string(), a: z.string(), b: z.string() });
  const uses = Object.fromEntries(Array.from({ length: ${count} }, (_, n) =>
    ["e" + n, o.defineEntity({ name: "purchase-orders-" + n, schema, key: ["id"], indexes: ${indexes} })]));
  export default o.defineCommand({ name: "wide", allow: "signed-in", mode: "deferred", input: schema, orderBy: "id", uses, handle() {} });`;
const routed = (name, path, field) =>
  top + commandFile(name, `input: z.object({ ${field}: z.string() }), route: { method: "PUT", path: "${path}" }`);
const project = scratchProject({
  "fits/wide.ts": using(24, '{ byA: { sort: "a" }, byB: { sort: "b" } }'),
  "too-wide/wide.ts": using(40, "{}"),
  "tenants/pay.ts": commandFile("pay"),
  "crowded/sales/pay.ts": commandFile("pay"),
  "crowded/sales/refund.ts": commandFile("refund"),
  "doubtful/order.ts": routed("order", "/orders/{id}", "id"),
  "doubtful/lines.ts": routed("lines", "/orders/{orderId}/lines", "orderId"),
  "doubtful/listen.ts": `${top} export default o.defineSubscriber({ name: "listen", on: [o.defineEvent({ name: "rang", data: z.object({}) })], handle() {} });`,
});
afterAll(() => project[Symbol.dispose]());

let count = 0;
function synthesize(folder, add = () => {}, context = {}, props = {}) {
  const outdir = join(project.path, `out-${count++}`);
  const app = new App({ outdir, context });
  const [directory, lockFile] = [join(project.path, folder), join(project.path, `${folder}.json`)];
  add(new Onceward(new Stack(app, "Purchasing"), "Service", { directory, lockFile, ...props }));
  return { outdir, said: app.synth().stacks[0].messages.map(({ entry }) => entry.data) };
}

describe("a command that uses 24 entities with two indexes each", () => {
  const { outdir } = synthesize("fits");
  const all = (type) => resourcesOf(outdir, type).map(({ Properties }) => Properties);

  test("has policies that each fit, and together allow every index", () => {
    const { policies } = readTopology(outdir).functions.find(({ name }) => name === "wide");
    // The runner's names lack the stack's, and have a shorter ending.
    const sizes = policies.map((policy) =>
      JSON.stringify(policy).replaceAll("table/", "table/Purchasing-12345").replaceAll("us-east-1", "ap-southeast-4"),
    );
    expect(sizes.map(({ length }, n) => length <= (n === 0 ? 10_240 : 6144))).toEqual([true, true]);
    expect(new Set(sizes.join().match(/table\/[\w-]+\/index\/\w+/g)).size).toBe(48);
  });

  test("fits a new account, whose functions have 512 MB and nothing to reserve", () => {
    const asked = all("Lambda::Function").map((each) => [each.MemorySize, each.ReservedConcurrentExecutions]);
    expect(asked).toEqual(times(6, () => [512, undefined]));
  });

  test("has high-throughput FIFO queues, and no limit that would keep pollers on a dead-letter queue", () => {
    expect(all("SQS::Queue").filter(({ FifoQueue }) => FifoQueue)).toMatchObject(
      times(2, () => ({ DeduplicationScope: "messageGroup", FifoThroughputLimit: "perMessageGroupId" })),
    );
    const readers = readDeployment(outdir).resources.filter(({ properties }) =>
      /_dead/.test(properties.EventSourceArn),
    );
    expect(readers.map(({ properties }) => properties.ScalingConfig)).toEqual([undefined, undefined]);
  });
});

test("an environment or a policy that cannot fit stops synthesis, which names the file", () => {
  const resources = times(150, (n) => `arn:aws:s3:::statements-of-a-branch-with-a-long-name-${n}/*`);
  const grant = (service) => {
    const made = service.endpoint("wide").function;
    made.addToRolePolicy(new PolicyStatement({ actions: ["s3:GetObject"], resources }));
    const statements = [new PolicyStatement({ actions: ["s3:GetObject"], resources: resources.slice(0, 1) })];
    times(11, (n) => new ManagedPolicy(made.node.scope, `More${n}`, { statements, roles: [made.role] }));
    times(200, (n) => new CfnParameter(Stack.of(made), `P${n}`));
  };
  expect(() => synthesize("too-wide", grant)).toThrow(
    /wide\.ts: its function's environment takes at least 4,\d+ bytes[\s\S]*wide\.ts: its role's inline policies[\s\S]*needs 2\d\d parameters[\s\S]*wide\.ts: .* 1\d managed policies/,
  );
});

test("a variable with two names, 2,500 resources and 200 filters stop synthesis, unless they may be deployed already", () => {
  const crowd = (service) => {
    for (const nested of times(6, (n) => new NestedStack(service, `More${n}`)))
      times(400, (n) => new CfnResource(nested, `R${n}`, { type: "AWS::SNS::Topic" }));
    const { topicArn } = service.topic;
    times(200, (n) => new CfnSubscription(service, `S${n}`, { topicArn, protocol: "sqs", filterPolicy: { a: ["b"] } }));
  };
  const ALL = [
    /\{orderId\}\/lines \(lines\.ts\).*Use one name/,
    /doubtful: the stack and its nested stacks have 2,\d+ resources/,
    /listen\.ts: the service's topic has 201 filter policies/,
  ];
  expect(() => synthesize("doubtful", crowd)).toThrow(new RegExp(ALL.map(({ source }) => source).join("[\\s\\S]*")));
  // As an earlier release would have recorded it.
  expect(synthesize("doubtful", undefined, { "onceward:accept": "route:/orders/{}" }).said.join()).not.toContain(
    "Use one",
  );
  expect(synthesize("doubtful", crowd).said.join("\n")).toMatch(/Use one name[\s\S]*resources[\s\S]*201 filter/);
});

/** Synthesizes a small service in the scope that `place` makes of its stack. */
function synthesizeIn(place, add = () => {}) {
  const app = new App({ outdir: join(project.path, `out-${count++}`) });
  const props = { directory: join(project.path, "tenants"), lockFile: false };
  add(new Onceward(place(new Stack(app, "Purchasing")), "Service", props));
  app.synth();
}

test("the VPC's managed policy counts towards a role's ten", () => {
  const app = new App({ outdir: join(project.path, `out-${count++}`) });
  const stack = new Stack(app, "Purchasing");
  const [directory, lockFile] = [join(project.path, "tenants"), join(project.path, "vpc.json")];
  const functionOptions = { vpc: new Vpc(stack, "Vpc") };
  const service = new Onceward(stack, "Service", { directory, lockFile, functionOptions });
  for (const { role } of [service.endpoint("pay").function, service.system.relay])
    times(10, (n) => role.addManagedPolicy(ManagedPolicy.fromAwsManagedPolicyName(`Policy${n}`)));
  expect(() => app.synth()).toThrow(
    /pay\.ts: its role has 11 managed policies.*"quota:policies"[\s\S]*Relay.* 11 managed/,
  );
});

test("a service in a nested stack is not charged with the parameters of the stacks within that", () => {
  const crowd = (service) => {
    for (const nested of times(2, (n) => new NestedStack(service, `More${n}`)))
      times(110, (n) => new CfnParameter(nested, `P${n}`, { default: "" }));
  };
  expect(() => synthesizeIn((stack) => new NestedStack(stack, "Inner"), crowd)).not.toThrow();
});

test("a stack whose roles are made elsewhere synthesizes", () => {
  const usePrecreatedRoles = Object.fromEntries(
    ["Status", "Relay", "Sweeper", "DeadLetters", "Modules/main/pay"].map((id) => [
      `Purchasing/Service/${id}/Role`,
      "made",
    ]),
  );
  const customized = (stack) => {
    Role.customizeRoles(stack, { usePrecreatedRoles });
    return stack;
  };
  expect(() => synthesizeIn(customized)).not.toThrow();
});

test("what an app settles after it has made the service is not asked for before then", () => {
  const outdir = join(project.path, `out-${count++}`);
  const app = new App({ outdir });
  const stack = new Stack(app, "Purchasing");
  const eventBus = EventBus.fromEventBusArn(stack, "Given", Lazy.string({ produce: () => bus.eventBusArn }));
  const props = { directory: join(project.path, "tenants"), lockFile: false, eventBus };
  const { tables } = new Onceward(stack, "Service", props);
  const bus = new EventBus(stack, "Bus");
  tables.receipts.node.defaultChild.overrideLogicalId("Kept");
  const { Resources } = app.synth().stacks[0].template;
  expect(JSON.stringify(Resources)).toMatch(/"events:PutEvents","Effect":"Allow","Resource":\{"Fn::GetAtt":\["Bus/);
  expect(Resources).toHaveProperty("Kept");
});

test("a variable that CloudFormation fills in from a secret is not charged with the reference's text", () => {
  const configure = (service) => {
    const secret = Secret.fromSecretNameV2(service, "Settings", "purchasing/production/settings");
    for (const name of times(30, (n) => `SETTING_${n}`))
      service.endpoint("pay").function.addEnvironment(name, secret.secretValueFromJson(name).unsafeUnwrap());
  };
  expect(() => synthesizeIn((stack) => stack, configure)).not.toThrow();
});

test("a table that the app names with an override is counted by that name", () => {
  const rename = ({ tables }) => {
    for (const [name, table] of Object.entries(tables.entities))
      table.node.defaultChild.addPropertyOverride("TableName", name);
  };
  expect(() => synthesize("too-wide", rename, {}, { lockFile: false })).not.toThrow();
});

test("with no lock file to say what is deployed, synthesis only warns of what AWS may allow", () => {
  expect(synthesize("doubtful", undefined, {}, { lockFile: false }).said.join()).toContain("Use one name");
});

test("a service that 0.3.0 recorded keeps its tenants, though its project began with the switch off", () => {
  const keepsTenants = () => {
    const { outdir } = synthesize("tenants", undefined, { "onceward:legacy": false }, { tenantClaim: "org" });
    return JSON.stringify(resourcesOf(outdir, "Lambda::Function")).includes("flatTenants");
  };
  expect([keepsTenants(), keepsTenants()]).toEqual([false, false]);
  const file = join(project.path, "tenants.json");
  const lock = JSON.parse(readFileSync(file, "utf8"));
  delete lock.stacks.Purchasing.Service.tenantsByName;
  writeFileSync(file, JSON.stringify(lock));
  expect([keepsTenants(), keepsTenants()]).toEqual([true, true]);
});

test("a folder with too many resources is not recorded, so a definition can still move out of it", () => {
  const crowd = ({ modules }) =>
    times(490, (n) => new CfnResource(modules.sales, `R${n}`, { type: "AWS::SNS::Topic" }));
  expect(() => synthesize("crowded", crowd)).toThrow(/"sales" needs 50\d resources.*another folder/);
  renameSync(join(project.path, "crowded/sales/refund.ts"), join(project.path, "crowded/refund.ts"));
  const { outdir } = synthesize("crowded", crowd);
  // Indentation would take a third of a template's 1 MB.
  const template = readdirSync(outdir).find((name) => /sales.*template\.json$/.test(name));
  expect(readFileSync(join(outdir, template), "utf8")).not.toContain("\n");
});
