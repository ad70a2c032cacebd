import { userInfo } from "node:os";
import { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import type { Runtime } from "../../shared/internal/runtime.ts";
import { nearName, SECOND } from "../../shared/internal/values.ts";
import type { DescribedEntity } from "../build/described-entity.ts";
import { type Descriptor, descriptorsIn, entitiesKey, type Listed, metadataKey } from "../build/descriptor.ts";
import type { LocalTarget } from "../console/routes.ts";
import { localClient } from "../local/offline.ts";
import { operatorRuntime } from "../operations/connect.ts";
import { assertHasTenants } from "../operations/stored-items.ts";
import { readText } from "../read-text.ts";
import { UserError } from "../user-error.ts";

export interface TargetOptions {
  readonly url: string;
  readonly stack?: string;
  readonly outputs?: string;
  readonly service?: string;
  readonly profile?: string;
  readonly region?: string;
}

/** The service that a subcommand works on: the local runner's, or a deployed one. */
export interface Target {
  readonly isLocal: boolean;
  readonly descriptor: Descriptor;
  readonly client: DynamoDBClient;
  readonly runtime: Runtime;
  /** Says which service it is, before anything is done to it. */
  readonly label: string;
  /** Why the local runner is not running what was last saved. */
  readonly staleBecause?: string | undefined;
  listing(): Promise<readonly Listed[]>;
  entities(): Promise<readonly DescribedEntity[]>;
}

const TIMEOUTS = { requestHandler: { connectionTimeout: 5000, requestTimeout: 15_000, throwOnRequestTimeout: true } };
/** A console outlives a deployment, which may add a stage or make a field sensitive. */
const METADATA_LASTS = 10 * SECOND;

/** Keeps what was read for a while. */
function lasting<T>(read: () => Promise<T>, kept?: Promise<T>): () => Promise<T> {
  let readAt = performance.now();
  return () => {
    if (!kept || performance.now() - readAt > METADATA_LASTS) [kept, readAt] = [read(), performance.now()];
    return kept;
  };
}

/** Calls the local runner's own routes. */
export async function askRunner<T>(
  { url, service }: Pick<TargetOptions, "url" | "service">,
  path: string,
  body?: object,
): Promise<T> {
  const response = await fetch(`${url}/_local/${path}`, {
    headers: service === undefined ? {} : { "onceward-service": encodeURIComponent(service) },
    ...(body && { method: "POST", body: JSON.stringify(body) }),
  }).catch(() => undefined);
  if (!response)
    throw new UserError(
      `no local runner answers at ${url}; start one with "npm start", or pass --url, --stack or --outputs`,
    );
  const text = await response.text();
  if (response.status === 400 && service !== undefined && path === "target")
    throw new UserError(JSON.parse(text).detail);
  if (!response.ok || !text.startsWith("{"))
    throw new UserError(`${url} answered ${response.status}: ${text.slice(0, 300)}`);
  return JSON.parse(text);
}

export async function findTarget(options: TargetOptions): Promise<Target> {
  const find = options.stack || options.outputs ? findDeployed : findLocal;
  const target = await find(options);
  const { entityTables } = target.runtime.settings;
  const entities: Target["entities"] = async () => {
    const all = await target.entities();
    // An entity that has been added since has a table that the descriptor did not name.
    if (all.some(({ name }) => !Object.hasOwn(entityTables, name))) {
      const { descriptor } = await find({ ...options, service: target.descriptor.id });
      Object.assign(entityTables, descriptor.settings.entityTables);
    }
    return all;
  };
  return { ...target, entities };
}

async function findLocal(options: TargetOptions): Promise<Target> {
  // Falling back to the laptop would make an operator think that production has nothing to show.
  if (options.profile || options.region)
    throw new UserError("--profile and --region are for a deployed stack; name it with --stack or --outputs");
  const first = askRunner<LocalTarget>(options, "target");
  const { descriptor, admin, staleBecause, others } = await first;
  const latest = lasting(() => askRunner<LocalTarget>({ ...options, service: descriptor.id }, "target"), first);
  if (options.service === undefined && others.length > 0)
    console.error(
      `This is ${descriptor.id}. For another service, say ${others.map((id) => `--service ${id}`).join(", or ")}.`,
    );
  const client = new DynamoDBClient({ ...localClient(admin.endpoint, admin.accessKeyId), ...TIMEOUTS });
  return {
    isLocal: true,
    staleBecause,
    descriptor,
    client,
    runtime: operatorRuntime(descriptor.settings, client),
    label: `the local runner at ${options.url}`,
    listing: async () => (await latest()).listing,
    entities: async () => (await latest()).entities,
  };
}

async function readOutputs(file: string): Promise<[stack: string, values: unknown[]][]> {
  try {
    const stacks: Record<string, object> = JSON.parse(readText(file));
    return Object.entries(stacks).map(([stack, outputs]) => [stack, Object.values(outputs)]);
  } catch (error) {
    throw new UserError(
      `${file} cannot be read as the output of cdk deploy --outputs-file: ${(error as Error).message}`,
    );
  }
}

async function findDeployed({ stack, outputs, service, profile, region }: TargetOptions): Promise<Target> {
  const { CloudFormationClient, DescribeStacksCommand, GetTemplateSummaryCommand } = await import(
    "@aws-sdk/client-cloudformation"
  );
  const describe = async (StackName = ""): Promise<[string, unknown[]][]> => {
    const { Stacks = [] } = await new CloudFormationClient({ profile, region, ...TIMEOUTS }).send(
      new DescribeStacksCommand({ StackName }),
    );
    return [[StackName, Stacks.flatMap(({ Outputs = [] }) => Outputs.map(({ OutputValue }) => OutputValue))]];
  };
  const stacks = (await (outputs ? readOutputs(outputs) : describe(stack))).filter(
    ([name]) => !stack || name === stack,
  );
  const all = stacks.flatMap(([StackName, values]) =>
    descriptorsIn(values).map((descriptor) => ({ StackName, descriptor })),
  );
  const [found, another] = all.filter(({ descriptor }) => !service || descriptor.id === service);
  const choices = all
    .map(({ StackName, descriptor }) => `--stack ${StackName} --service ${descriptor.id}`)
    .join(", or ");
  if (!found || another)
    throw new UserError(
      all.length > 0 ? `say which service you mean: ${choices}` : `${outputs ?? stack} has no Onceward service`,
    );

  const { StackName, descriptor } = found;
  const settings = { profile, region: descriptor.region, ...TIMEOUTS };
  const client = new DynamoDBClient(settings);
  const { service: name } = descriptor.settings;
  const cloudFormation = new CloudFormationClient(settings);
  const metadata = lasting<Record<string, unknown>>(async () =>
    JSON.parse((await cloudFormation.send(new GetTemplateSummaryCommand({ StackName }))).Metadata ?? "{}"),
  );
  return {
    isLocal: false,
    descriptor,
    client,
    runtime: operatorRuntime(descriptor.settings, client),
    label: `the stack ${StackName}, in account ${descriptor.settings.topicArn.split(":")[4]} and ${descriptor.region}`,
    async listing() {
      const listed = (await metadata())[metadataKey(name)];
      if (listed === undefined)
        throw new UserError(
          `the template of ${StackName} has no metadata for ${descriptor.id}, so its definitions cannot be listed; deploy it again`,
        );
      // An earlier release stored it as an object.
      return typeof listed === "string" ? JSON.parse(listed) : listed;
    },
    async entities() {
      const described = (await metadata())[entitiesKey(name)];
      if (typeof described !== "string")
        throw new UserError(`${StackName} was deployed by an earlier Onceward, which cannot do this; deploy it again`);
      return JSON.parse(described);
    },
  };
}

/** The entity of this name. `tenant` is the one that the command line names, if any. */
export async function entityOf(
  target: Target,
  name: string,
  tenant: string | undefined,
  kind = "entity",
): Promise<DescribedEntity> {
  const entities = await target.entities();
  const found = entities.find((entity) => entity.name === name);
  const near = nearName(
    name,
    entities.map((entity) => entity.name),
  );
  if (!found)
    throw new UserError(
      `no ${kind} is named "${name}"; ${near ? `did you mean "${near}"?` : `the entities are ${entities.map((entity) => entity.name).join(", ") || "none"}`}`,
    );
  assertHasTenants(target.runtime, found, tenant);
  return found;
}

/** How the audit names whoever runs the CLI. */
export function operatorName(): string {
  return `operator:${userInfo().username}`;
}
