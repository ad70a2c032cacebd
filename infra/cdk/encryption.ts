import { Stack } from "aws-cdk-lib";
import type { ITable } from "aws-cdk-lib/aws-dynamodb";
import { PolicyStatement, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { IQueue } from "aws-cdk-lib/aws-sqs";
import type { Construct } from "constructs";
import { allow } from "./allow.ts";

/** A role may use a key only by way of the services that hold its data. */
function useVia(scope: Construct, key: IKey, actions: readonly string[], services: readonly string[]): PolicyStatement {
  const { region } = Stack.of(scope);
  return allow(actions, [key.keyArn], {
    StringEquals: { "kms:ViaService": services.map((name) => `${name}.${region}.amazonaws.com`) },
  });
}

export function useOfKey(scope: Construct, key: IKey, relays: boolean): PolicyStatement {
  return relays
    ? useVia(scope, key, ["kms:Decrypt", "kms:GenerateDataKey"], ["dynamodb", "sqs", "sns"])
    : useVia(scope, key, ["kms:Decrypt"], ["dynamodb", "sqs"]);
}

export function useOfSecretKey(scope: Construct, key: IKey): PolicyStatement {
  return useVia(scope, key, ["kms:Decrypt"], ["secretsmanager"]);
}

/**
 * Lets CloudWatch Logs write the log groups, and SNS deliver to the queues. Naming any of them would make the key depend
 * on what it encrypts.
 */
export function admitServices(key: IKey): void {
  const { region, account, partition } = Stack.of(key);
  const admit = (service: string, actions: string[], conditions: Record<string, unknown>): unknown =>
    key.addToResourcePolicy(
      new PolicyStatement({ principals: [new ServicePrincipal(service)], actions, resources: ["*"], conditions }),
    );
  admit(
    `logs.${region}.amazonaws.com`,
    ["kms:Encrypt*", "kms:Decrypt*", "kms:ReEncrypt*", "kms:GenerateDataKey*", "kms:Describe*"],
    {
      ArnLike: { "kms:EncryptionContext:aws:logs:arn": `arn:${partition}:logs:${region}:${account}:log-group:*` },
    },
  );
  admitSender(key, "sns");
}

export function useOfTableKey(table: ITable): PolicyStatement[] {
  return table.encryptionKey ? [useVia(table, table.encryptionKey, ["kms:Decrypt"], ["dynamodb"])] : [];
}

export function useOfQueueKey(queue: IQueue): PolicyStatement[] {
  return queue.encryptionMasterKey ? [useVia(queue, queue.encryptionMasterKey, ["kms:Decrypt"], ["sqs"])] : [];
}

/** Lets a service deliver to the queues, for one account. */
export function admitSender(key: IKey, service: string, account: string = Stack.of(key).account): void {
  key.addToResourcePolicy(
    new PolicyStatement({
      principals: [new ServicePrincipal(`${service}.amazonaws.com`)],
      actions: ["kms:Decrypt", "kms:GenerateDataKey*"],
      resources: ["*"],
      conditions: { StringEquals: { "aws:SourceAccount": account } },
    }),
  );
}

export function useOfKeyToSend(scope: Construct, key: IKey): PolicyStatement {
  return useVia(scope, key, ["kms:GenerateDataKey"], ["sqs"]);
}
