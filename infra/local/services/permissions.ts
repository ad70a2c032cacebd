import { own } from "../../../shared/internal/values.ts";
import { arnOf } from "../assembly/template.ts";
import { ACCOUNT, REGION } from "../offline.ts";
import { type Decision, evaluatePolicies } from "./policy.ts";

/** One thing that IAM is asked about. */
export interface Access {
  readonly action: string;
  readonly resource: string;
  /** The partition keys involved. */
  readonly keys?: readonly string[];
  /** The service that uses a key on the caller's behalf. */
  readonly via?: string;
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
  readonly QueueName?: string;
  readonly Entries?: readonly { readonly EventBusName?: string }[];
}

const keysOf = (items: readonly (Keyed | undefined)[]): string[] => items.flatMap((item) => item?._pk?.S ?? []);

/** The permissions that one API call needs. */
export function accessesOf(service: string, operation: string, body: string): Access[] {
  const action = `${service}:${service === "dynamodb" ? operation : operation.replace(/Batch$/, "")}`;
  if (service === "sns") return [{ action, resource: new URLSearchParams(body).get("TopicArn") ?? "*" }];
  const request: Request = JSON.parse(body || "{}");
  if (service === "events")
    return (request.Entries ?? []).map(({ EventBusName = "*" }) => ({ action, resource: EventBusName }));
  if (service === "sqs")
    return [
      { action, resource: arnOf("AWS::SQS::Queue", request.QueueUrl?.split("/").at(-1) ?? request.QueueName ?? "*") },
    ];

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

/** What each call needs of the key that encrypts its resource. Every call to DynamoDB decrypts. */
const KEY_ACTIONS: Readonly<Record<string, readonly string[]>> = {
  "sqs:SendMessage": ["kms:GenerateDataKey", "kms:Decrypt"],
  "sqs:ReceiveMessage": ["kms:Decrypt"],
  "sns:Publish": ["kms:GenerateDataKey", "kms:Decrypt"],
  "secretsmanager:GetSecretValue": ["kms:Decrypt"],
};

/** One role's permissions. */
export class Permissions {
  readonly #policies: readonly object[];
  readonly #keys: Readonly<Record<string, string>>;

  /** `keys` gives the customer's key of each resource that has one. */
  constructor(policies: readonly object[], keys: Readonly<Record<string, string>> = {}) {
    this.#policies = policies;
    this.#keys = keys;
  }

  /** The first access that the role lacks, with any features of its policies that could not be judged. */
  firstDenied(accesses: readonly Access[]): (Access & Pick<Decision, "unknown">) | undefined {
    for (const access of accesses.flatMap((each) => [each, ...this.#ofKey(each)])) {
      const { action, resource, keys = [], via } = access;
      const context = {
        "dynamodb:leadingkeys": keys,
        "kms:viaservice": via ? [`${via}.${REGION}.amazonaws.com`] : [],
        "aws:requestedregion": [REGION],
        "aws:principalaccount": [ACCOUNT],
        "aws:resourceaccount": [ACCOUNT],
        "aws:securetransport": ["true"],
      };
      const { allowed, unknown } = evaluatePolicies(this.#policies, { action, resource, context });
      if (!allowed) return { ...access, unknown };
    }
    return undefined;
  }

  #ofKey({ action, resource }: Access): Access[] {
    const key = own(this.#keys, resource.replace(/\/(index|stream)\/.*/, ""));
    const [via = ""] = action.split(":");
    const actions = via === "dynamodb" ? ["kms:Decrypt"] : (own(KEY_ACTIONS, action) ?? []);
    return key ? actions.map((needed) => ({ action: needed, resource: key, via })) : [];
  }
}
