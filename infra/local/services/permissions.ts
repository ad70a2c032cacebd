import { runSimulation } from "@cloud-copilot/iam-simulate";
import { arnOf } from "../assembly/template.ts";
import { ACCOUNT } from "../offline.ts";

/** One thing that IAM is asked about. */
export interface Access {
  readonly action: string;
  readonly resource: string;
  /** The partition keys involved. */
  readonly keys?: readonly string[];
}

type Keyed = { readonly _pk?: { readonly S?: string } };
interface Request {
  readonly TableName?: string;
  readonly IndexName?: string;
  readonly Key?: Keyed;
  readonly Item?: Keyed;
  readonly RequestItems?: Record<string, { readonly Keys?: readonly Keyed[] }>;
  readonly TransactItems?: readonly Record<string, Request>[];
  readonly StreamArn?: string;
  readonly ShardIterator?: string;
  readonly QueueUrl?: string;
}

const keysOf = (items: readonly (Keyed | undefined)[]): string[] => items.flatMap((item) => item?._pk?.S ?? []);

/** The permissions that one API call needs. */
export function accessesOf(service: string, operation: string, body: string): Access[] {
  const action = `${service}:${service === "dynamodb" ? operation : operation.replace(/Batch$/, "")}`;
  if (service === "sns") return [{ action, resource: new URLSearchParams(body).get("TopicArn") ?? "*" }];
  const request: Request = JSON.parse(body || "{}");
  if (service === "sqs")
    return [{ action, resource: arnOf("AWS::SQS::Queue", request.QueueUrl?.split("/").at(-1) ?? "*") }];

  const table = (name: string): string => arnOf("AWS::DynamoDB::Table", name);
  const onItem = (itemAction: string, { TableName = "*", IndexName, Key, Item }: Request): Access => {
    return {
      action: itemAction,
      resource: table(TableName) + (IndexName ? `/index/${IndexName}` : ""),
      keys: keysOf([Key ?? Item]),
    };
  };
  const { TransactItems, RequestItems, StreamArn, ShardIterator } = request;
  // A transaction has no action of its own: each item needs that of the single call it stands for.
  if (TransactItems)
    return TransactItems.flatMap(Object.entries).map(([kind, item]) => onItem(`dynamodb:${kind}Item`, item));
  if (RequestItems)
    return Object.entries(RequestItems).map(([name, { Keys = [] }]) => ({
      action,
      resource: table(name),
      keys: keysOf(Keys),
    }));
  const streamed = /table\/([^/]+)\/stream/.exec(StreamArn ?? ShardIterator ?? "")?.[1];
  return [streamed ? { action, resource: `${table(streamed)}/stream/local` } : onItem(action, request)];
}

/** Evaluates one role's policies, as IAM would. */
export class Permissions {
  readonly #policies: readonly object[];
  readonly #keyPrefixes: readonly string[] | undefined;
  readonly #decisions = new Map<string, Promise<boolean>>();

  constructor(policies: readonly object[]) {
    this.#policies = policies;
    const patterns: string[] = [];
    JSON.stringify(policies, (key, value) => {
      if (key.toLowerCase() === "dynamodb:leadingkeys") patterns.push(...[value].flat());
      return value;
    });
    // If every pattern is a plain prefix, keys with the same prefixes get the same decision, and need one simulation.
    this.#keyPrefixes = patterns.every((pattern) => /^[^*?$]*\*$/.test(pattern))
      ? patterns.map((pattern) => pattern.slice(0, -1))
      : undefined;
  }

  /** The first access that the role lacks. */
  async firstDenied(accesses: readonly Access[]): Promise<Access | undefined> {
    for (const access of accesses) {
      const { action, resource, keys = [] } = access;
      const classes = keys.map((key) => this.#keyPrefixes?.filter((prefix) => key.startsWith(prefix)).join() ?? key);
      const question = JSON.stringify([action, resource, [...new Set(classes)].sort()]);
      const decision = this.#decisions.get(question) ?? this.#simulate(access);
      this.#decisions.set(question, decision);
      if (!(await decision)) return access;
    }
    return undefined;
  }

  async #simulate({ action, resource, keys = [] }: Access): Promise<boolean> {
    const result = await runSimulation(
      {
        identityPolicies: this.#policies.map((policy, position) => ({ name: `policy-${position}`, policy })),
        serviceControlPolicies: [],
        resourceControlPolicies: [],
        request: {
          principal: `arn:aws:iam::${ACCOUNT}:role/function`,
          action,
          resource: { resource, accountId: ACCOUNT },
          contextVariables: keys.length > 0 ? { "dynamodb:LeadingKeys": [...keys] } : {},
        },
      },
      {},
    );
    return result.resultType !== "error" && result.overallResult === "Allowed";
  }
}
