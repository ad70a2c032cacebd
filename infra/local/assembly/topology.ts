import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { CreateTableInput } from "@aws-sdk/client-dynamodb";
import { TIMEOUTS_WHILE_HIDDEN } from "../../../shared/internal/definitions.ts";
import type { Build } from "../../build/build-sync.ts";
import { buildFileName, type Descriptor, descriptorsIn } from "../../build/descriptor.ts";
import { UserError } from "../../user-error.ts";
import { type FunctionSpec, type Overrides, readFunctions } from "./function-specs.ts";
import { readSchedules, type ScheduleSpec } from "./schedules.ts";
import { chooseStage } from "./stages.ts";
import { arnOf, findersOf, type Resource, readDeployment } from "./template.ts";

export interface RouteSpec {
  readonly key: string;
  readonly target: FunctionSpec;
  readonly authorization: string;
  readonly jwt?: { readonly Issuer: string; readonly Audience: readonly string[] } | undefined;
}

export interface TriggerSpec {
  readonly target: FunctionSpec;
  readonly EventSourceArn: string;
  readonly BatchSize?: number;
  readonly FunctionResponseTypes?: readonly string[];
  readonly ScalingConfig?: { readonly MaximumConcurrency?: number };
  readonly MaximumRetryAttempts?: number;
  readonly StartingPosition?: "TRIM_HORIZON" | "LATEST";
  readonly FilterCriteria?: { readonly Filters: readonly { readonly Pattern: string }[] };
}

export interface CorsSpec {
  readonly AllowOrigins?: readonly string[];
  readonly AllowMethods?: readonly string[];
  readonly AllowHeaders?: readonly string[];
  readonly ExposeHeaders?: readonly string[];
  readonly AllowCredentials?: boolean;
}

export type QueueSpec = Resource<{ VisibilityTimeout?: number; FifoQueue?: boolean; RedrivePolicy?: object }>;
export type SubscriptionSpec = {
  TopicArn: string;
  Endpoint: string;
  Protocol: string;
  RawMessageDelivery?: boolean;
  FilterPolicy?: object;
};

/** What the synthesized templates ask for, as far as the runner can supply it. */
export interface Topology {
  /** Of the app's first Onceward construct, which the console and the CLI show. */
  readonly descriptor: Descriptor;
  readonly build: Build;
  readonly tables: readonly Resource<Partial<CreateTableInput>>[];
  readonly queues: readonly QueueSpec[];
  readonly topics: readonly string[];
  readonly subscriptions: readonly SubscriptionSpec[];
  readonly functions: readonly FunctionSpec[];
  readonly routes: readonly RouteSpec[];
  readonly cors: CorsSpec | undefined;
  readonly triggers: readonly TriggerSpec[];
  readonly schedules: readonly ScheduleSpec<FunctionSpec>[];
  /** What the templates ask for, and the runner will not do. */
  readonly notices: readonly string[];
}

export function readTopology(app: string, overrides: Overrides = {}): Topology {
  const { stage, timeoutSeconds } = overrides;
  const assembly = chooseStage(app, stage);
  const deployment = readDeployment(assembly);
  const { resources, outputs } = deployment;
  const { all, named } = findersOf(resources);

  const [descriptor] = descriptorsIn(outputs);
  if (!descriptor)
    throw new UserError("the CDK app has no Onceward construct in a stack; add one with: new Onceward(stack, id)");

  const builds = new Map<string, Build>();
  const buildOf = (service: string): Build => {
    if (!builds.has(service))
      builds.set(service, JSON.parse(readFileSync(join(assembly, buildFileName(service)), "utf8")));
    return builds.get(service) as Build;
  };
  const functions = readFunctions(deployment, buildOf, overrides);
  /** By its name or ARN, with or without an alias. */
  const functionAt = (reference = ""): FunctionSpec | undefined => {
    const name = reference.replace(/^arn:.*?:function:/, "").split(":")[0] ?? "";
    return functions.find(({ arn }) => arn === arnOf("AWS::Lambda::Function", name));
  };
  const targeting = <T>(reference: string | undefined, make: (target: FunctionSpec) => T): T[] =>
    [functionAt(reference) ?? []].flat().map(make);

  type Route = { RouteKey: string; Target?: string; AuthorizationType?: string; AuthorizerId?: string };
  return {
    descriptor,
    build: buildOf(descriptor.settings.service),
    functions,
    tables: all("DynamoDB::Table", "DynamoDB::GlobalTable"),
    queues: all<QueueSpec["properties"]>("SQS::Queue").map((queue) => ({
      ...queue,
      properties: {
        ...queue.properties,
        VisibilityTimeout: timeoutSeconds ? TIMEOUTS_WHILE_HIDDEN * timeoutSeconds : queue.properties.VisibilityTimeout,
      },
    })),
    topics: all("SNS::Topic").map(({ name }) => name),
    subscriptions: all<SubscriptionSpec>("SNS::Subscription")
      .map(({ properties }) => properties)
      .filter(({ Protocol }) => Protocol === "sqs"),
    cors: all<{ CorsConfiguration?: CorsSpec }>("ApiGatewayV2::Api")[0]?.properties.CorsConfiguration,
    routes: all<Route>("ApiGatewayV2::Route").flatMap(
      ({ properties: { RouteKey, Target, AuthorizationType = "NONE", AuthorizerId } }) => {
        const jwt = named<{ JwtConfiguration?: RouteSpec["jwt"] }>(AuthorizerId)?.JwtConfiguration;
        const uri = named<{ IntegrationUri?: string }>(Target?.replace("integrations/", ""))?.IntegrationUri;
        return targeting(uri, (target) => ({ key: RouteKey, target, authorization: AuthorizationType, jwt }));
      },
    ),
    triggers: all<Omit<TriggerSpec, "target"> & { FunctionName: string }>("Lambda::EventSourceMapping").flatMap(
      ({ properties }) => targeting(properties.FunctionName, (target) => ({ ...properties, target })),
    ),
    ...readSchedules(resources, functionAt),
  };
}
