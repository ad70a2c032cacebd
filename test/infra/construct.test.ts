import { join } from "node:path";
import { App, Duration, Stack } from "aws-cdk-lib";
import { HttpApi } from "aws-cdk-lib/aws-apigatewayv2";
import { HttpIamAuthorizer } from "aws-cdk-lib/aws-apigatewayv2-authorizers";
import { Topic } from "aws-cdk-lib/aws-sns";
import { Onceward } from "onceward/cdk";
import { afterAll, describe, expect, test } from "vitest";
import { readTopology } from "../../infra/local/assembly/topology.ts";
import { scratchProject } from "../support/paths.ts";
import { startService } from "../support/service.ts";
import { commandFile, resourcesOf, templatesOf } from "../support/templates.ts";

const TUNED = `mode: "deferred", delivery: { attempts: 9, concurrency: 3 },
  lambda: { memoryMb: 1024, timeoutSeconds: 20, concurrency: 7, environment: { COLOUR: "red" }, grants: [{ actions: ["s3:GetObject"], resources: ["arn:aws:s3:::b/k"] }] }`;
const project = scratchProject({
  "one/shop/tuned.ts": commandFile("tuned", TUNED),
  "one/shop/plain.ts": commandFile("plain"),
  "more/shop/added.ts": commandFile("added", 'mode: "deferred"'),
  "more/shop/renamed-file.ts": commandFile("tuned", TUNED),
  "more/another/plainer.ts": commandFile("plainer"),
});
afterAll(() => project[Symbol.dispose]());

function synthesize(name, build) {
  const outdir = join(project.path, `out-${name}`);
  const app = new App({ outdir });
  const made = build(new Stack(app, "Existing"), (folder) => join(project.path, folder));
  app.synth();
  return { outdir, made };
}

describe("in an existing app, twice over, on one existing API", () => {
  const { outdir, made } = synthesize("two", (stack, folder) => {
    const shared = {
      api: new HttpApi(stack, "Api"),
      authorizer: new HttpIamAuthorizer(),
      directory: folder("one"),
      lockFile: false,
    };
    const alarmTopic = new Topic(stack, "Pager");
    return [
      new Onceward(stack, "A", {
        ...shared,
        basePath: "/a",
        multiTenant: false,
        alarmTopic,
        auditRetention: Duration.days(90),
      }),
      new Onceward(stack, "B", { ...shared, basePath: "/b" }),
    ];
  });
  const topology = readTopology(outdir);

  test("it makes no API or user pool, and shares no name or route", () => {
    expect([resourcesOf(outdir, "ApiGatewayV2::Api").length, resourcesOf(outdir, "Cognito::UserPool")]).toEqual([
      1,
      [],
    ]);
    for (const names of [topology.queues.map(({ name }) => name), topology.routes.map(({ key }) => key)])
      expect(new Set(names).size).toBe(names.length);
    expect(new Set(topology.routes.map(({ authorization }) => authorization))).toEqual(new Set(["AWS_IAM"]));
  });

  test("a definition's settings reach its function, role and trigger", () => {
    const trigger = topology.triggers.find(({ target }) => target.name === "tuned");
    expect(trigger).toMatchObject({
      ScalingConfig: { MaximumConcurrency: 3 },
      target: { memoryMb: 1024, timeoutSeconds: 20, concurrency: 7, environment: { COLOUR: "red" } },
    });
    expect(trigger.target.policies[0].Statement).toContainEqual({
      Action: "s3:GetObject",
      Effect: "Allow",
      Resource: "arn:aws:s3:::b/k",
    });
  });

  test("every resource can be reached from the construct", () => {
    const [first] = made;
    const { function: lambda, routes, queue, deadLetterQueue } = first.endpoint("tuned");
    const reached = [
      lambda.role,
      lambda.logGroup,
      routes[0],
      queue,
      deadLetterQueue,
      first.tables.audit,
      first.topic,
      first.system.relay,
      first.modules.shop,
      first.dashboard,
    ];
    expect(reached.filter((resource) => !resource.node.path.startsWith("Existing/A/"))).toEqual([]);
    expect(() => first.endpoint("none")).toThrow(/there are plain, tuned/);
  });

  test("its six alarms go to the given topic", () => {
    const notifying = resourcesOf(outdir, "CloudWatch::Alarm").filter(({ Properties }) => Properties.AlarmActions);
    expect(notifying.map(({ Properties }) => Properties.MetricName).sort()).toEqual([
      "5xx",
      "Failed",
      "IteratorAge",
      "OldestWaiting",
      "Swept",
      "Throttles",
    ]);
  });

  test("both run locally, each under its base path, behind IAM, with its own audit retention", async () => {
    const service = await startService("two", outdir);
    const caller = await service.as({ roles: ["Billing"] });
    const accepted = await Promise.all(["/a", "/b"].map((base) => caller.call("POST", `${base}/commands/tuned`)));
    const finals = await Promise.all(accepted.map(caller.final));
    const [entry] = await service.audit("");
    const unsigned = await service.request("POST", "/a/commands/plain");
    await service.stop();
    expect([finals.map(({ status }) => status), unsigned.status]).toEqual([["succeeded", "succeeded"], 403]);
    expect(entry).toMatchObject({
      caller: "arn:aws:sts::000000000000:assumed-role/Billing",
      expiresAt: Math.ceil(entry.at / 1000) + 90 * 86_400,
    });
  });
});

test("adding, removing and renaming files changes no other command's logical ids", () => {
  const idsOf = (folder) => {
    const { outdir } = synthesize(
      folder,
      (stack, path) => new Onceward(stack, "Shop", { directory: path(folder), lockFile: false }),
    );
    const ids = Object.entries(templatesOf(outdir)).flatMap(([file, { Resources }]) =>
      Object.keys(Resources).map((id) => `${file} ${id}`),
    );
    return ids.filter((id) => !/ (plain|added)|another/.test(id)).sort();
  };
  const before = idsOf("one");
  expect(before.filter((id) => id.includes(" tuned"))).toHaveLength(12);
  expect(idsOf("more")).toEqual(before);
});

test.each([
  [{ receiptRetention: Duration.days(7) }, /at least 19 days/],
  [{ multitenant: false }, /did you mean "multiTenant"/],
  [{ basePath: "shop/" }, /must look like \/shop/],
  [{ directory: "/no/such/folder" }, /does not exist/],
])("bad settings stop synthesis: %$", (props, message) => {
  expect(() => new Onceward(new Stack(new App({ outdir: join(project.path, "out") }), "S"), "Shop", props)).toThrow(
    message,
  );
});
