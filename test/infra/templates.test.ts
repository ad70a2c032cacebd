import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { readTopology } from "../../infra/local/assembly/topology.ts";
import { assemblyOf } from "../support/paths.ts";
import { resourcesOf, templatesOf } from "../support/templates.ts";

describe.each(["reference", "lab"])("the %s service", (app) => {
  const assembly = assemblyOf(app);
  const all = (type) => {
    const found = resourcesOf(assembly, type);
    expect(found.length).toBeGreaterThan(0);
    return found;
  };
  const properties = (type) => all(type).map(({ Properties }) => Properties);
  const topology = readTopology(assembly);

  test("has no findings from CDK's validation or cdk-nag", () => {
    const { pluginReports } = JSON.parse(readFileSync(join(assembly, "validation-report.json"), "utf8"));
    expect(pluginReports.flatMap(({ violations }) => violations)).toEqual([]);
  });

  test("stays within CloudFormation's limits", () => {
    for (const template of Object.values(templatesOf(assembly))) {
      const [resources, outputs, parameters] = ["Resources", "Outputs", "Parameters"].map(
        (section) => Object.keys(template[section] ?? {}).length,
      );
      expect([resources <= 500, outputs <= 200, parameters <= 200, JSON.stringify(template).length < 1e6]).toEqual([
        true,
        true,
        true,
        true,
      ]);
    }
  });

  test("retains every table, with point-in-time recovery", () => {
    for (const table of all("DynamoDB::Table")) {
      expect(table).toMatchObject({
        DeletionPolicy: "RetainExceptOnCreate",
        UpdateReplacePolicy: "Retain",
        Properties: { PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true } },
      });
    }
  });

  test("gives each function its own role and log group, Node 24 on arm64, and room in its environment", () => {
    for (const each of properties("Lambda::Function"))
      expect(each).toMatchObject({ Runtime: "nodejs24.x", Architectures: ["arm64"] });
    for (const field of ["Role", "LoggingConfig"])
      expect(new Set(properties("Lambda::Function").map((each) => JSON.stringify(each[field]))).size).toBe(
        topology.functions.length,
      );
    expect(Math.max(...topology.functions.map(({ environment }) => JSON.stringify(environment).length))).toBeLessThan(
      1500,
    );
  });

  test("encrypts its queues, allows them TLS only, and keeps dead letters longer than messages and shorter than receipts", () => {
    for (const { SqsManagedSseEnabled, QueueName, MessageRetentionPeriod } of properties("SQS::Queue")) {
      expect([SqsManagedSseEnabled, QueueName.length <= 80, MessageRetentionPeriod / 86_400]).toEqual([
        true,
        true,
        QueueName.includes("_dead") ? 14 : 4,
      ]);
    }
    const denials = properties("SQS::QueuePolicy").filter(({ PolicyDocument }) =>
      PolicyDocument.Statement.some(
        ({ Effect, Condition }) => Effect === "Deny" && Condition.Bool["aws:SecureTransport"] === "false",
      ),
    );
    expect(denials).toHaveLength(all("SQS::Queue").length);
    expect(topology.descriptor.settings.receiptDays).toBeGreaterThan(4 + 14);
  });

  test("has triggers that report partial failures, hide a message for six timeouts, and allow five receives or more", () => {
    for (const { FunctionResponseTypes, EventSourceArn, target } of topology.triggers) {
      expect(FunctionResponseTypes).toEqual(["ReportBatchItemFailures"]);
      const queue = topology.queues.find(({ name }) => EventSourceArn.endsWith(`:${name}`))?.properties;
      if (queue)
        expect([
          queue.VisibilityTimeout >= 6 * target.timeoutSeconds,
          (queue.RedrivePolicy?.maxReceiveCount ?? 5) >= 5,
        ]).toEqual([true, true]);
    }
  });

  test("reads its stream from the start, gives up on a bad record, and sweeps every minute", () => {
    expect(topology.triggers.find(({ target }) => target.name === "_relay")).toMatchObject({
      StartingPosition: "TRIM_HORIZON",
      MaximumRetryAttempts: 2,
    });
    expect(topology.schedules.filter(({ target }) => target.name === "_sweeper")).toMatchObject([
      { everyMs: 60_000, target: { name: "_sweeper" } },
    ]);
  });

  test("logs and throttles its API, and deploys nothing under /_local", () => {
    expect(properties("ApiGatewayV2::Stage")).toMatchObject([
      { AccessLogSettings: { Format: expect.any(String) }, DefaultRouteSettings: { ThrottlingRateLimit: 1000 } },
    ]);
    expect(JSON.stringify(templatesOf(assembly))).not.toContain("_local");
  });
});

test("the default user pool lets no one sign up or edit their tenant", () => {
  const [[pool], [client], groups] = ["UserPool", "UserPoolClient", "UserPoolGroup"].map((type) =>
    resourcesOf(assemblyOf("reference"), `Cognito::${type}`).map(({ Properties }) => Properties),
  );
  expect(pool).toMatchObject({
    AdminCreateUserConfig: { AllowAdminCreateUserOnly: true },
    Schema: [{ Name: "tenant", Mutable: false }],
  });
  expect([client.WriteAttributes, groups.map(({ GroupName }) => GroupName).sort()]).toEqual([
    ["email"],
    ["admin", "operator", "staff"],
  ]);
});

test("a subscription's filter lists the concrete names of a family", () => {
  const filters = readTopology(assemblyOf("reference")).subscriptions.map(({ FilterPolicy }) =>
    FilterPolicy.event.join(),
  );
  expect(filters.sort()).toEqual([
    "order-cancelled",
    "order-cancelled,order-changed,order-paid,order-shipped,order-submitted",
  ]);
});

test("a command with steps gets one message at a time, so slow calls cannot use up its neighbours' receives", () => {
  const { triggers } = readTopology(assemblyOf("reference"));
  expect(
    ["charge-order", "restock"].map((name) => triggers.find(({ target }) => target.name === name).BatchSize),
  ).toEqual([1, 10]);
});
