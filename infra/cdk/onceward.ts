import { hash } from "node:crypto";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { Annotations, CfnOutput, NestedStack, Stack, Stage } from "aws-cdk-lib";
import { HttpApi, type IHttpApi } from "aws-cdk-lib/aws-apigatewayv2";
import { HttpIamAuthorizer, HttpUserPoolAuthorizer } from "aws-cdk-lib/aws-apigatewayv2-authorizers";
import type { Dashboard } from "aws-cdk-lib/aws-cloudwatch";
import type { UserPool, UserPoolClient } from "aws-cdk-lib/aws-cognito";
import { Alias } from "aws-cdk-lib/aws-kms";
import type { Function as Lambda } from "aws-cdk-lib/aws-lambda";
import { Topic } from "aws-cdk-lib/aws-sns";
import { Construct } from "constructs";
import { DEFAULTS, present, type Settings } from "../../shared/internal/definitions.ts";
import { type Build, buildSync, RUNNER_VARIABLE } from "../build/build-sync.ts";
import type { Purpose } from "../build/bundle.ts";
import { asciiJson, buildFileName, type Descriptor, entitiesKey, listingOf, metadataKey } from "../build/descriptor.ts";
import { keepsLegacy, LEGACY_SWITCH } from "../build/legacy-switch.ts";
import { hasFunction } from "../build/manifest.ts";
import { createApi } from "./api.ts";
import { checkAgainst, checkProps, tenantWarnings } from "./check-props.ts";
import { Continuity, stackNameOf } from "./continuity.ts";
import { cyclesThrough, templateOf } from "./cycles.ts";
import { admitServices } from "./encryption.ts";
import { createEndpoint } from "./endpoint.ts";
import type { ServiceParts } from "./function.ts";
import { claimSettings } from "./identity-source.ts";
import { createIntakes } from "./intakes.ts";
import { createJobs } from "./jobs.ts";

import { createMonitoring, OPTIONAL_METRICS } from "./monitoring.ts";
import { listNeededSecrets, outsideFaults } from "./outside-checks.ts";
import type { OncewardProps } from "./props.ts";
import { quotaFaults } from "./quotas.ts";
import type { Alarms, Endpoint, SystemFunctions, Tables } from "./resources.ts";
import { createSystemFunctions } from "./system-functions.ts";
import { createTables, tableNames } from "./tables.ts";
import { createUserPool } from "./user-pool.ts";

/** Deploys everything that is defined under one directory. Each folder in it becomes a nested stack. */
export class Onceward extends Construct {
  readonly api: IHttpApi;
  /** Carries every event. Other stacks may subscribe to it. */
  readonly topic: Topic;
  readonly tables: Tables;
  readonly system: SystemFunctions;
  /** By the name of the folder that each was made for. */
  readonly modules: Readonly<Record<string, NestedStack>>;
  /** Runs jobs and imports. A service with no entity has none. */
  readonly jobs: Lambda | undefined;
  readonly alarms: Alarms;
  readonly dashboard: Dashboard;
  /** Made only when no `authorizer` is given. */
  readonly userPool: UserPool | undefined;
  readonly userPoolClient: UserPoolClient | undefined;
  readonly #endpoints = new Map<string, Endpoint>();

  constructor(scope: Construct, id: string, props: OncewardProps = {}) {
    super(scope, id);
    checkProps(id, props);
    const continuity = new Continuity(this, props);
    const bundles = mkdtempSync(join(tmpdir(), "onceward-bundles-"));
    try {
      const legacy = keepsLegacy(this.node.tryGetContext(LEGACY_SWITCH));
      const build = buildSync(resolve(props.directory ?? "functions"), bundles, purposeOf(props), {
        hasEventBus: props.eventBus !== undefined,
        legacy,
      });
      const { manifest } = build;
      checkAgainst(id, props, manifest);
      const secrets = listNeededSecrets(this, props, manifest);
      for (const warning of build.warnings) Annotations.of(this).addWarningV2("onceward:bundling", warning);
      for (const warning of manifest.warnings) Annotations.of(this).addWarningV2("onceward:definitions", warning);
      const unnamed = props.multiTenant === false ? [] : tenantWarnings(manifest);
      for (const warning of unnamed) Annotations.of(this).addWarningV2("onceward:no-tenant", warning);

      if (props.encryptionKey) admitServices(props.encryptionKey);
      this.tables = createTables(this, manifest, props, continuity.keepTimeToLive(manifest));
      const { receipts, audit, entities } = this.tables;
      const holders: Record<string, Construct> = { receipts, audit, ...prefixed("table", entities) };
      this.topic = new Topic(this, "Events", {
        enforceSSL: true,
        masterKey: props.encryptionKey ?? Alias.fromAliasName(this, "EventsKey", "alias/aws/sns"),
      });
      const settings = this.#settings(props);
      this.api = props.api ?? createApi(this, settings.service, props, manifest);
      let { authorizer } = props;
      if (!authorizer) {
        const { pool, client, groups } = createUserPool(
          this,
          new Set([settings.operatorRole, ...manifest.definitions.flatMap(({ roles }) => roles)]),
          props,
        );
        Object.assign(holders, { users: pool }, prefixed("role", groups));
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
        props,
      };
      this.system = createSystemFunctions(this, parts);
      Object.assign(settings, claimSettings(this, this.system.status, props, legacy, continuity.hasFlatTenants));
      this.modules = this.#createModules(parts, continuity);
      this.jobs = manifest.entities.length > 0 ? createJobs(this, parts, this.system.deadLetters) : undefined;
      const { alarms, dashboard } = createMonitoring(this, settings.service, this.system, this.api, props);
      [this.alarms, this.dashboard] = [alarms, dashboard];
      // Silence sets this alarm off, so it is made last, when the sweeper has had time to run.
      const sweeps = this.system.sweeper.node.findChild("EveryMinute");
      alarms.sweeperStopped.node.addDependency(
        sweeps,
        ...present(Object.values(this.modules).map((each) => each.nestedStackResource)),
      );
      this.#describe(
        {
          ...build,
          warnings: [...build.warnings, ...manifest.warnings, ...unnamed],
          locked: process.env[RUNNER_VARIABLE] ? continuity.recorded?.contract : undefined,
        },
        settings,
        authorizer instanceof HttpIamAuthorizer,
        props.domain?.name,
      );
      const isByTenant = (holder: string): boolean =>
        settings.multiTenant && !manifest.entities.some(({ name, shared }) => shared && holder === `table:${name}`);
      this.node.addValidation({
        validate: () => {
          const template = templateOf(Stack.of(this));
          const faults = [
            ...cyclesThrough(Object.values(this.modules), template),
            ...outsideFaults(this, props, manifest),
            ...quotaFaults({
              ...{ service: this, props, manifest, api: this.api, topic: this.topic, endpoints: this.#endpoints },
              system: present([...Object.values(this.system), this.jobs]),
              modules: Object.values(this.modules),
              recorded: continuity.recorded,
            }),
          ];
          return faults.length > 0 ? faults : continuity.check(template, holders, isByTenant, manifest, secrets);
        },
      });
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
      auditIndexes: props.auditIndexes,
      maxHops: props.maxHops ?? DEFAULTS.maxHops,
      fairQueues: props.fairQueues || undefined,
      eventBus: props.eventBus && { arn: props.eventBus.eventBusArn, source: `onceward.${this.node.id}` },
      omittedMetrics: props.metrics && OPTIONAL_METRICS.filter((name) => !props.metrics?.includes(name)),
    };
  }

  /** Nested rather than sibling stacks: one `cdk deploy` ships them together, and rolls them back together. */
  #createModules(parts: ServiceParts, continuity: Continuity): Record<string, NestedStack> {
    const folder = new Construct(this, "Modules");
    const modules = new Map<string, NestedStack>();
    for (const definition of parts.manifest.definitions.filter(hasFunction)) {
      const name = continuity.place(definition);
      // Indented, a template can reach its 1 MB before its 500 resources.
      const module = modules.get(name) ?? new NestedStack(folder, name, { suppressTemplateIndentation: true });
      modules.set(name, module);
      const { deadLetters } = this.system;
      const endpoint = createEndpoint(
        module,
        parts,
        definition,
        deadLetters,
        createIntakes(this, parts, definition, deadLetters),
      );
      continuity.keepRoutes(definition, endpoint.routes.slice(definition.routed ? 1 : 0));
      this.#endpoints.set(definition.name, endpoint);
    }
    return Object.fromEntries(modules);
  }

  /** Leaves what the CLI and the local runner need to find the service. */
  #describe(build: Build, settings: Settings, iam: boolean, domain: string | undefined): void {
    const stack = Stack.of(this);
    const { entities } = build.manifest;
    const url =
      this.api instanceof HttpApi && !this.api.disableExecuteApiEndpoint
        ? (domain ? `https://${domain}` : this.api.apiEndpoint) + settings.basePath
        : undefined;
    const descriptor: Descriptor = {
      onceward: 1,
      id: this.node.id,
      url,
      region: stack.region,
      iam,
      settings: { ...settings, entityTables: tableNames(this.tables, entities) },
    };
    if (url) new CfnOutput(this, "Url", { value: url });
    new CfnOutput(this, "Descriptor", {
      value: asciiJson(descriptor),
      description: "Read by the onceward CLI.",
    });
    stack.addMetadata(metadataKey(settings.service), asciiJson(listingOf(build.manifest, settings.basePath)));
    stack.addMetadata(entitiesKey(settings.service), asciiJson(entities));
    const { outdir } = Stage.of(this) as Stage;
    mkdirSync(outdir, { recursive: true });
    writeFileSync(join(outdir, buildFileName(settings.service)), JSON.stringify(build));
  }
}

function prefixed<T>(kind: string, byName: Readonly<Record<string, T>>): Record<string, T> {
  return Object.fromEntries(Object.entries(byName).map(([name, value]) => [`${kind}:${name}`, value]));
}

/** The local runner needs this machine's builds of native packages, and Lambda those of its own processor. */
function purposeOf({ functionOptions }: OncewardProps): Purpose {
  return (
    (process.env[RUNNER_VARIABLE] as Purpose | undefined) ??
    (functionOptions?.architecture?.name === "x86_64" ? "x64" : "arm64")
  );
}

/** Unique in an account and region, and short enough for a queue's name. It follows from the stack's name and this path. */
function serviceName(construct: Construct): string {
  const name = stackNameOf(construct);
  return `${name
    .toLowerCase()
    .replace(/[^a-z0-9]/g, "")
    .slice(0, 15)}-${hash("sha256", `${name}/${construct.node.path}`).slice(0, 8)}`;
}
