import { SendMessageCommand, SQSClient } from "@aws-sdk/client-sqs";
import { sdkOptions, trimmed } from "../../../shared/lambda/sdk-options.ts";

const sqs = trimmed(new SQSClient({ ...sdkOptions(), useQueueUrlAsEndpoint: false, md5: false }));

export function send(command) {
  const { QUEUE_URL: QueueUrl } = process.env;
  const order = QueueUrl.endsWith(".fifo") && {
    MessageGroupId: command.input.sku,
    MessageDeduplicationId: command.key,
  };
  return sqs.send(new SendMessageCommand({ QueueUrl, MessageBody: JSON.stringify(command), ...order }));
}
