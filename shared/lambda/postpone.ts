import { ChangeMessageVisibilityCommand, SQSClient } from "@aws-sdk/client-sqs";
import type { Settings } from "../definitions/deployment.ts";
import type { Postpone } from "../queue/consumer.ts";
import { sdkOptions } from "./sdk-options.ts";

/** The only call that a command's function makes to SQS, so the client is made on the first failure. */
export function postponeOnSqs({ queueUrlBase }: Settings): Postpone {
  let client: SQSClient | undefined;
  return ({ eventSourceARN, receiptHandle }, seconds) => {
    // It is used seldom, so its connection has often gone stale.
    client ??= new SQSClient({ ...sdkOptions(), maxAttempts: 3, useQueueUrlAsEndpoint: false });
    const QueueUrl = queueUrlBase + eventSourceARN.split(":").at(-1);
    return client.send(
      new ChangeMessageVisibilityCommand({ QueueUrl, ReceiptHandle: receiptHandle, VisibilityTimeout: seconds }),
    );
  };
}
