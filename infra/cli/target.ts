import { CloudFormationClient, DescribeStacksCommand, GetTemplateSummaryCommand } from "@aws-sdk/client-cloudformation";
import { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import type { Runtime } from "../../shared/internal/runtime.ts";
import { type Descriptor, descriptorsIn, type Listed, metadataKey } from "../build/descriptor.ts";
import type { LocalTarget } from "../console/routes.ts";
import { localClient } from "../local/offline.ts";
import { operatorRuntime } from "../operations/connect.ts";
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
  listing(): Promise<readonly Listed[]>;
}

const TIMEOUTS = { requestHandler: { connectionTimeout: 5000, requestTimeout: 15_000, throwOnRequestTimeout: true } };

/** Calls the local runner's own routes. */
export async function askRunner<T>(url: string, path: string, body?: object): Promise<T> {
  const response = await fetch(`${url}/_local/${path}`, body && { method: "POST", body: JSON.stringify(body) }).catch(
    () => undefined,
  );
  if (!response)
    throw new UserError(
      `no local runner answers at ${url}; start one with "npm start", or pass --url, --stack or --outputs`,
    );
  const text = await response.text();
  if (!response.ok || !text.startsWith("{"))
    throw new UserError(`${url} answered ${response.status}: ${text.slice(0, 300)}`);
  return JSON.parse(text);
}

export async function findTarget(options: TargetOptions): Promise<Target> {
  if (options.stack || options.outputs) return findDeployed(options);
  // Falling back to the laptop would make an operator think that production has nothing to show.
  if (options.profile || options.region)
    throw new UserError("--profile and --region are for a deployed stack; name it with --stack or --outputs");
  const { descriptor, listing, admin } = await askRunner<LocalTarget>(options.url, "target");
  const client = new DynamoDBClient({ ...localClient(admin.endpoint, admin.accessKeyId), ...TIMEOUTS });
  return {
    isLocal: true,
    descriptor,
    client,
    runtime: operatorRuntime(descriptor.settings, client),
    listing: async () => listing,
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
  const listing = async (): Promise<Listed[]> => {
    const { Metadata = "{}" } = await new CloudFormationClient(settings).send(
      new GetTemplateSummaryCommand({ StackName }),
    );
    return JSON.parse(Metadata)[metadataKey(descriptor.settings.service)] ?? [];
  };
  return { isLocal: false, descriptor, client, runtime: operatorRuntime(descriptor.settings, client), listing };
}
