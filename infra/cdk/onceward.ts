import { hash } from "node:crypto";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { CfnOutput, NestedStack, Stack, Stage, Token } from "aws-cdk-lib";
import { HttpApi, type IHttpApi } from "aws-cdk-lib/aws-apigatewayv2";
import { HttpIamAuthorizer, HttpUserPoolAuthorizer } from "aws-cdk-lib/aws-apigatewayv2-authorizers";
import type { Dashboard } from "aws-cdk-lib/aws-cloudwatch";
import type { UserPool, UserPoolClient } from "aws-cdk-lib/aws-cognito";
import { Alias } from "aws-cdk-lib/aws-kms";
import { RetentionDays } from "aws-cdk-lib/aws-logs";
import { Topic } from "aws-cdk-lib/aws-sns";
import { Construct } from "constructs";
import { DEFAULTS, OptionChecks, type Settings } from "../../shared/internal/definitions.ts";
import { type Build, buildSync } from "../build/build-sync.ts";
import { buildFileName, type Descriptor, listingOf, metadataKey } from "../build/descriptor.ts";
import { hasFunction } from "../build/manifest.ts";
import { createApi } from "./api.ts";
import { createEndpoint, DEAD_LETTER_DAYS, QUEUE_DAYS } from "./endpoint.ts";
import type { ServiceParts } from "./function.ts";
import { createMonitoring } from "./monitoring.ts";
import type { OncewardProps } from "./props.ts";
import type { Alarms, Endpoint, SystemFunctions, Tables } from "./resources.ts";
import { createSystemFunctions } from "./system-functions.ts";
import { createTables } from "./tables.ts";
import { createUserPool } from "./user-pool.ts";

const PROPS = [
  ...[
    "directory",
    "authorizer",
    "rolesClaim",
    "tenantClaim",
    "multiTenant",
    "operatorRole",
    "api",
    "basePath",
    "cors",
    "throttle",
  ],
  ...["receiptRetention", "auditRetention", "logRetention", "maxHops", "alarmTopic", "functionOptions"],
];
const MAX_INTEGRATIONS = 300;

/** Deploys everything that is defined under one directory. Each folder in it becomes a nested stack. */
export class Onceward extends Construct {
  readonly api: IHttpApi;
  /** Carries every event. Other stacks may subscribe to it. */
  readonly topic: Topic;
  readonly tables: Tables;
  readonly system: SystemFunctions;
  /** By folder name. */
  readonly modules: Readonly<Record<string, NestedStack>>;
  readonly alarms: Alarms;
  readonly dashboard: Dashboard;
  /** Made only when no `authorizer` is given. */
  readonly userPool: UserPool | undefined;
  readonly userPoolClient: UserPoolClient | undefined;
  readonly #endpoints = new Map<string, Endpoint>();

  constructor(scope: Construct, id: string, props: OncewardProps = {}) {
    super(scope, id);
    const checks = checkProps(id, props);
    const bundles = mkdtempSync(join(tmpdir(), "onceward-bundles-"));
    try {
      const build = buildSync(resolve(props.directory ?? "functions"), bundles);
      const { manifest } = build;
      const routed = manifest.definitions.filter((definition) => definition.routed).length;
      checks.that(
        routed < MAX_INTEGRATIONS,
        `an HTTP API holds ${MAX_INTEGRATIONS} integrations, and this needs ${routed + 1}; split the service`,
      );

      this.tables = createTables(this, manifest);
      this.topic = new Topic(this, "Events", {
        enforceSSL: true,
        masterKey: Alias.fromAliasName(this, "EventsKey", "alias/aws/sns"),
      });
      const settings = this.#settings(props);
      const { logRetention = RetentionDays.THREE_MONTHS, functionOptions } = props;
      this.api = props.api ?? createApi(this, settings.service, props, logRetention);
      let { authorizer } = props;
      if (!authorizer) {
        const { pool, client } = createUserPool(
          this,
          new Set([settings.operatorRole, ...manifest.definitions.flatMap(({ roles }) => roles)]),
        );
        [this.userPool, this.userPoolClient] = [pool, client];
        authorizer = new HttpUserPoolAuthorizer(settings.service, pool, { userPoolClients: [client] });
      }
      const gateway = { api: this.api, authorizer, basePath: settings.basePath };
      const parts: ServiceParts = {
        manifest,
        bundles,
        settings,
        tables: this.tables,
        topic: this.topic,
        gateway,
        logRetention,
        functionOptions,
      };
      this.system = createSystemFunctions(this, parts);
      this.modules = this.#createModules(parts);
      const { alarms, dashboard } = createMonitoring(this, settings.service, this.system, props.alarmTopic);
      [this.alarms, this.dashboard] = [alarms, dashboard];
      this.#describe(build, settings, authorizer instanceof HttpIamAuthorizer);
    } finally {
      // CDK has copied them into the assembly by now.
      rmSync(bundles, { recursive: true, force: true });
    }
  }

  /** The function, routes and queues of a command, query or subscriber. */
  endpoint(name: string): Endpoint {
    const endpoint = this.#endpoints.get(name);
    if (!endpoint)
      throw new Error(
        `${this.node.id}: nothing named "${name}" has a function; there are ${[...this.#endpoints.keys()].join(", ")}`,
      );
    return endpoint;
  }

  #settings(props: OncewardProps): Settings {
    const stack = Stack.of(this);
    return {
      service: serviceName(this),
      receiptsTable: this.tables.receipts.tableName,
      auditTable: this.tables.audit.tableName,
      entityTables: {},
      queueUrlBase: `https://sqs.${stack.region}.${stack.urlSuffix}/${stack.account}/`,
      topicArn: this.topic.topicArn,
      basePath: props.basePath ?? DEFAULTS.basePath,
      multiTenant: props.multiTenant ?? true,
      tenantClaim: props.tenantClaim ?? DEFAULTS.tenantClaim,
      rolesClaim: props.rolesClaim ?? DEFAULTS.rolesClaim,
      operatorRole: props.operatorRole ?? DEFAULTS.operatorRole,
      receiptDays: props.receiptRetention?.toDays({ integral: false }) ?? DEFAULTS.receiptDays,
      auditDays: props.auditRetention?.toDays({ integral: false }),
      maxHops: props.maxHops ?? DEFAULTS.maxHops,
    };
  }

  /** Nested rather than sibling stacks: one `cdk deploy` ships them together, and rolls them back together. */
  #createModules(parts: ServiceParts): Record<string, NestedStack> {
    const folder = new Construct(this, "Modules");
    const modules = new Map<string, NestedStack>();
    for (const definition of parts.manifest.definitions.filter(hasFunction)) {
      const module = modules.get(definition.module) ?? new NestedStack(folder, definition.module);
      modules.set(definition.module, module);
      this.#endpoints.set(definition.name, createEndpoint(module, parts, definition, this.system.deadLetters));
    }
    return Object.fromEntries(modules);
  }

  /** Leaves what the CLI and the local runner need to find the service. */
  #describe(build: Build, settings: Settings, iam: boolean): void {
    const stack = Stack.of(this);
    const url =
      this.api instanceof HttpApi && !this.api.disableExecuteApiEndpoint
        ? this.api.apiEndpoint + settings.basePath
        : undefined;
    const descriptor: Descriptor = { onceward: 1, id: this.node.id, url, region: stack.region, iam, settings };
    if (url) new CfnOutput(this, "Url", { value: url });
    new CfnOutput(this, "Descriptor", {
      value: stack.toJsonString(descriptor),
      description: "Read by the onceward CLI.",
    });
    stack.addMetadata(metadataKey(settings.service), listingOf(build.manifest, settings.basePath));
    const { outdir } = Stage.of(this) as Stage;
    mkdirSync(outdir, { recursive: true });
    writeFileSync(join(outdir, buildFileName(settings.service)), JSON.stringify(build));
  }
}

function checkProps(id: string, props: OncewardProps): OptionChecks {
  const leastDays = QUEUE_DAYS + DEAD_LETTER_DAYS + 1;
  return new OptionChecks(id)
    .keys(props, PROPS)
    .integer("maxHops", props.maxHops, 1, 100)
    .that(/^(\/[\w.~-]+)*$/.test(props.basePath ?? ""), '"basePath" must look like /shop')
    .that(!props.api || !(props.cors ?? props.throttle), '"cors" and "throttle" apply to a new API; set them on yours')
    .that((props.auditRetention?.toDays({ integral: false }) ?? 1) >= 1, '"auditRetention" must be at least a day')
    .that(
      (props.receiptRetention?.toDays({ integral: false }) ?? leastDays) >= leastDays,
      `"receiptRetention" must be at least ${leastDays} days, so that a receipt outlives every copy of its message`,
    );
}

/** Unique in an account and region, and short enough for a queue's name. It follows from the stack's name and this path. */
function serviceName(construct: Construct): string {
  let stack = Stack.of(construct);
  while (stack.nestedStackParent) stack = stack.nestedStackParent;
  const name = Token.isUnresolved(stack.stackName) ? stack.node.id : stack.stackName;
  return `${name
    .toLowerCase()
    .replace(/[^a-z0-9]/g, "")
    .slice(0, 15)}-${hash("sha256", `${name}/${construct.node.path}`).slice(0, 8)}`;
}
