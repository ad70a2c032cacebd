import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { CreateTableInput } from "@aws-sdk/client-dynamodb";
import { SETTINGS_VARIABLE, type Settings, TIMEOUTS_WHILE_HIDDEN } from "../../../shared/internal/definitions.ts";
import type { Build } from "../../build/build-sync.ts";
import { mergeBundling } from "../../build/bundling.ts";
import { buildFileName, type Descriptor, descriptorsIn } from "../../build/descriptor.ts";
import { NAME_VARIABLE } from "../../build/manifest.ts";
import { findPackage } from "../../build/places.ts";
import { UserError } from "../../user-error.ts";
import { secretVariable } from "../variables.ts";
import { readSchedules, type ScheduleSpec } from "./schedules.ts";
import { chooseStage } from "./stages.ts";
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
  /** The customer's key of each resource that has one, both by ARN. */
  readonly keys: Readonly<Record<string, string>>;
  /** Its declared secrets, by their ids. */
  readonly secrets: Readonly<Record<string, LocalSecret>>;
  /** The folder of each package that a layer would supply, by name. */
  readonly packages: Readonly<Record<string, string | undefined>>;
}

export interface LocalSecret {
  readonly arn: string;
  readonly variable: string;
  readonly value: string | undefined;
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
  readonly schedules: readonly ScheduleSpec<FunctionSpec>[];
  /** What the templates ask for, and the runner will not do. */
  readonly notices: readonly string[];
  readonly variables: Readonly<Record<string, string>>;
}

interface Overrides {
  readonly stage?: string | undefined;
  /** For every function, over its own. */
  readonly variables?: Readonly<Record<string, string>>;
  /** For every function and queue. */
  readonly timeoutSeconds?: number | undefined;
}

interface LambdaProperties {
  Code: { S3Key?: string };
  Role: string;
  Layers?: string[];
  Environment?: { Variables: Record<string, string> };
  Timeout?: number;
  MemorySize?: number;
  ReservedConcurrentExecutions?: number;
}

/** The ARN of each table, queue, topic and secret that a key of the customer's encrypts, with the key's. */
function keysOf(resources: readonly Resource[]): Record<string, string> {
  const pairs = resources.map(({ type, name, properties }) => {
    const { SSESpecification, KmsMasterKeyId, KmsKeyId } = properties as {
      SSESpecification?: { KMSMasterKeyId?: string };
      KmsMasterKeyId?: string;
      KmsKeyId?: string;
    };
    return [arnOf(type, name), SSESpecification?.KMSMasterKeyId ?? KmsMasterKeyId ?? KmsKeyId];
  });
  return Object.fromEntries(pairs.filter(([, key]) => typeof key === "string" && key.includes(":key/")));
}

function secretsOf(
  { secretIds = {} }: Settings,
  variables: Readonly<Record<string, string>>,
): Record<string, LocalSecret> {
  const secrets = Object.entries(secretIds).map(([name, id]) => {
    const arn = id.startsWith("arn:") ? id : arnOf("AWS::SecretsManager::Secret", `${id}-LocalA`);
    return [id, { arn, variable: secretVariable(name), value: variables[secretVariable(name)] }];
  });
  return Object.fromEntries(secrets);
}

export function readTopology(app: string, { stage, variables = {}, timeoutSeconds }: Overrides = {}): Topology {
  const assembly = chooseStage(app, stage);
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
  const buildOf = (service: string): Build => JSON.parse(readFileSync(join(assembly, buildFileName(service)), "utf8"));
  const services = new Set(
    all<LambdaProperties>("Lambda::Function").flatMap(
      ({ properties }) => JSON.parse(properties.Environment?.Variables[SETTINGS_VARIABLE] ?? "{}").service ?? [],
    ),
  );
  const builds = new Map([...services].map((service) => [service, buildOf(service)]));
  /** From a layer that the app builds, or else from the project. */
  const packagesOf = (
    { manifest: { directory, bundling } }: Build,
    layers: readonly string[],
  ): FunctionSpec["packages"] => {
    const folders = layers.flatMap(
      (layer) => assetAt(assets, named<{ Content?: { S3Key?: string } }>(layer)?.Content?.S3Key ?? "") ?? [],
    );
    const { external } = mergeBundling(bundling.service, ...Object.values(bundling.definitions));
    const find = (name: string): string | undefined =>
      folders.map((folder) => join(folder, "nodejs/node_modules", name)).findLast(existsSync) ??
      findPackage(name, directory);
    return Object.fromEntries(external.map((name) => [name, find(name)]));
  };
  const keys = keysOf(resources);
  const open = Object.fromEntries(Object.entries(variables).filter(([name]) => !name.startsWith(secretVariable(""))));
  const functions = all<LambdaProperties>("Lambda::Function").flatMap(
    ({ type, name: physical, properties }): FunctionSpec[] => {
      const { Code, Role, Environment, Timeout = 3, MemorySize = 128, ReservedConcurrentExecutions } = properties;
      const environment = Environment?.Variables ?? {};
      const [name, directory] = [environment[NAME_VARIABLE], assetAt(assets, Code.S3Key ?? "")];
      // The app's other functions are not the runner's to run.
      if (!name || !directory) return [];
      const settings: Settings = JSON.parse(environment[SETTINGS_VARIABLE] ?? "{}");
      return [
        {
          name,
          service: settings.service,
          arn: arnOf(type, physical),
          directory,
          environment: { ...environment, ...open },
          policies: policiesOf(Role),
          keys,
          secrets: secretsOf(settings, variables),
          packages: packagesOf(builds.get(settings.service) as Build, properties.Layers ?? []),
          timeoutSeconds: timeoutSeconds ?? Timeout,
          memoryMb: MemorySize,
          concurrency: ReservedConcurrentExecutions,
        },
      ];
    },
  );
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
    build: builds.get(descriptor.settings.service) as Build,
    variables,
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
