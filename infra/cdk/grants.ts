import type { Table } from "aws-cdk-lib/aws-dynamodb";
import { PolicyStatement } from "aws-cdk-lib/aws-iam";
import type { Described, Manifest } from "../build/manifest.ts";
import type { Tables } from "./resources.ts";

export const CONSUME_QUEUE: readonly string[] = [
  "sqs:ReceiveMessage",
  "sqs:DeleteMessage",
  "sqs:GetQueueAttributes",
  "sqs:ChangeMessageVisibility",
];
/** IAM has no action for a transaction. It checks the action of each item in it. */
export const CHANGE_RECEIPTS: readonly string[] = [
  "dynamodb:BatchGetItem",
  "dynamodb:PutItem",
  "dynamodb:ConditionCheckItem",
];

export function allow(
  actions: readonly string[],
  resources: readonly string[],
  conditions?: Record<string, unknown>,
): PolicyStatement {
  return new PolicyStatement({ actions: [...actions], resources: [...resources], conditions });
}

export function appendToAudit({ audit }: Tables): PolicyStatement {
  return allow(["dynamodb:PutItem"], [audit.tableArn]);
}

/** What a definition's function may do with tables: what it declares, and no more. */
export function grantsFor(definition: Described, manifest: Manifest, tables: Tables): PolicyStatement[] {
  const { name, kind, sends, publishes, lambda } = definition;
  const used = manifest.entities.filter((entity) => definition.entities.includes(entity.name));
  const arnOf = (entity: { name: string }): string => (tables.entities[entity.name] as Table).tableArn;
  const indexes = used.flatMap((entity) => entity.indexes.map((index) => `${arnOf(entity)}/index/${index}`));
  const lanes = manifest.definitions
    .filter((sent) => sent.orderBy && sends.includes(sent.name))
    .map((sent) => `${sent.name}.lane`);
  const writes = kind === "query" ? [] : ["dynamodb:PutItem", "dynamodb:DeleteItem", "dynamodb:ConditionCheckItem"];

  const on = (actions: readonly string[], resources: readonly string[]): PolicyStatement[] =>
    resources.length > 0 ? [allow(actions, resources)] : [];
  const onReceipts = (actions: readonly string[], prefixes: readonly string[]): PolicyStatement[] => {
    const keys = { "ForAllValues:StringLike": { "dynamodb:LeadingKeys": prefixes.map((prefix) => `${prefix}.*`) } };
    return prefixes.length > 0 ? [allow(actions, [tables.receipts.tableArn], keys)] : [];
  };
  return [
    ...on(["dynamodb:BatchGetItem", ...writes], used.map(arnOf)),
    ...on(["dynamodb:Query"], indexes),
    ...onReceipts(CHANGE_RECEIPTS, kind === "query" ? [] : [name, ...lanes]),
    ...onReceipts(["dynamodb:PutItem"], [...sends, ...publishes]),
    ...(kind !== "query" || definition.audit ? [appendToAudit(tables)] : []),
    ...(lambda.grants ?? []).flatMap(({ actions, resources }) => on(actions, resources)),
  ];
}
