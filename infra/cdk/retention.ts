import { RemovalPolicy } from "aws-cdk-lib";
import { LogGroup, RetentionDays } from "aws-cdk-lib/aws-logs";
import type { Construct } from "constructs";
import type { OncewardProps } from "./props.ts";

/** What a failed first deployment has made is empty, so only that is not kept. */
export function removalPolicyOf({ removalPolicy }: OncewardProps): RemovalPolicy {
  return removalPolicy ?? RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE;
}

export function createLogGroup(scope: Construct, id: string, props: OncewardProps, logGroupName?: string): LogGroup {
  const { logRetention: retention = RetentionDays.THREE_MONTHS, encryptionKey } = props;
  return new LogGroup(scope, id, { logGroupName, retention, encryptionKey, removalPolicy: removalPolicyOf(props) });
}
