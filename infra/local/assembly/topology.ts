import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { CreateTableInput } from "@aws-sdk/client-dynamodb";
import { SETTINGS_VARIABLE } from "../../../shared/internal/definitions.ts";
import type { Build } from "../../build/build-sync.ts";
import { buildFileName, type Descriptor, descriptorsIn } from "../../build/descriptor.ts";
import { NAME_VARIABLE } from "../../build/manifest.ts";
import { UserError } from "../../user-error.ts";
import { arnOf, assetAt, type Resource, readDeployment } from "./template.ts";

export interface FunctionSpec {
  /** Its definition's name, or a system function's. */
  readonly name: string;
  readonly service: string;
  readonly arn: string;
  readonly directory: string;
  readonly environment: Readonly<Record<string, string>>;
  readonly timeoutSeconds: number;
  readonly memoryMb: number;
  readonly concurrency: number | undefined;
  /** Its role's policy documents. */
  readonly policies: readonly object[];
}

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
  readonly schedules: readonly { readonly target: FunctionSpec; readonly everyMs: number }[];
}

interface LambdaProperties {
  Code: { S3Key?: string };
  Role: string;
  Environment?: { Variables: Record<string, string> };
  Timeout?: number;
  MemorySize?: number;
  ReservedConcurrentExecutions?: number;
}

export function readTopology(assembly: string): Topology {
  const { resources, outputs, assets } = readDeployment(assembly);
  const all = <Properties>(...types: string[]): Resource<Properties>[] =>
    resources.filter(({ type }) => types.includes(type.slice("AWS::".length))) as Resource<Properties>[];
  const named = <Properties>(name: string | undefined): Properties | undefined =>
    resources.find((each) => each.name === name)?.properties as Properties | undefined;

  const [descriptor] = descriptorsIn(outputs);
  if (!descriptor)
    throw new UserError(
      "the CDK app has no Onceward construct in a top-level stack; add one with: new Onceward(stack, id)",
    );

  const policiesOf = (roleArn: string): object[] => {
    const role = roleArn.split(":").at(-1) ?? "";
    const attached = all<{ Roles?: string[]; PolicyDocument: object }>("IAM::Policy", "IAM::ManagedPolicy").map(
      ({ properties }) => properties,
    );
    const inline = named<{ Policies?: { PolicyDocument: object }[] }>(role)?.Policies ?? [];
    return [...inline, ...attached.filter(({ Roles }) => Roles?.includes(role))].map(
      ({ PolicyDocument }) => PolicyDocument,
    );
  };
  const functions = all<LambdaProperties>("Lambda::Function").flatMap(
    ({ type, name: physical, properties }): FunctionSpec[] => {
      const { Code, Role, Environment, Timeout = 3, MemorySize = 128, ReservedConcurrentExecutions } = properties;
      const environment = Environment?.Variables ?? {};
      const [name, directory] = [environment[NAME_VARIABLE], assetAt(assets, Code.S3Key ?? "")];
      // The app's other functions are not the runner's to run.
      if (!name || !directory) return [];
      const { service } = JSON.parse(environment[SETTINGS_VARIABLE] ?? "{}");
      const limits = { timeoutSeconds: Timeout, memoryMb: MemorySize, concurrency: ReservedConcurrentExecutions };
      return [
        { name, service, arn: arnOf(type, physical), directory, environment, policies: policiesOf(Role), ...limits },
      ];
    },
  );
  const targeting = <T>(reference: string | undefined, make: (target: FunctionSpec) => T): T[] =>
    functions.filter(({ arn }) => arn === reference || arn.endsWith(`:${reference}`)).map(make);

  type Route = { RouteKey: string; Target?: string; AuthorizationType?: string; AuthorizerId?: string };
  type Rule = { ScheduleExpression?: string; Targets?: { Arn: string }[] };
  return {
    descriptor,
    build: JSON.parse(readFileSync(join(assembly, buildFileName(descriptor.settings.service)), "utf8")),
    functions,
    tables: all("DynamoDB::Table", "DynamoDB::GlobalTable"),
    queues: all("SQS::Queue"),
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
    schedules: all<Rule>("Events::Rule").flatMap(({ properties: { ScheduleExpression = "", Targets = [] } }) => {
      const minutes = /^rate\((\d+) minutes?\)$/.exec(ScheduleExpression)?.[1];
      return minutes
        ? Targets.flatMap(({ Arn }) => targeting(Arn, (target) => ({ target, everyMs: Number(minutes) * 60_000 })))
        : [];
    }),
  };
}
