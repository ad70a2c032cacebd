import { PublishCommand, type SNSClient } from "@aws-sdk/client-sns";
import { SendMessageBatchCommand, type SendMessageBatchRequestEntry, type SQSClient } from "@aws-sdk/client-sqs";
import { uniqueToken } from "../encoding/ids.ts";
import { queueName, type Settings } from "../runtime/settings.ts";
import { type Carrier, isMissingQueue, type Parcel } from "./carrier.ts";

const BATCH_SIZE = 10;

export function awsCarrier(settings: Settings, sqs: SQSClient, sns: SNSClient): Carrier {
  const sendBatch = async (parcels: readonly Parcel[], name: string, fifo: boolean): Promise<[Parcel, Error][]> => {
    const QueueUrl = settings.queueUrlBase + queueName(settings.service, name, fifo);
    const Entries = parcels.map((parcel, position) => entryOf(parcel, String(position), fifo));
    // A batch can fail single entries inside a 200.
    const { Failed = [] } = await sqs.send(new SendMessageBatchCommand({ QueueUrl, Entries }));
    return Failed.map(({ Id, Code }) => [parcels[Number(Id)] as Parcel, new Error(`SQS refused the message: ${Code}`)]);
  };

  const sendToQueue = async (parcels: readonly Parcel[], failures: Map<Parcel, Error>): Promise<void> => {
    for (let from = 0; from < parcels.length; from += BATCH_SIZE) {
      const batch = parcels.slice(from, from + BATCH_SIZE);
      const { name, lane } = batch[0] as Parcel;
      const failed = await sendBatch(batch, name, lane !== undefined)
        // The command has gained or lost its `orderBy` since this was accepted.
        .catch((error: Error) =>
          isMissingQueue(error) ? sendBatch(batch, name, lane === undefined) : Promise.reject(error),
        )
        .catch((error: Error) => batch.map((parcel): [Parcel, Error] => [parcel, error]));
      for (const [parcel, error] of failed) failures.set(parcel, error);
    }
  };

  return {
    async send(parcels) {
      const failures = new Map<Parcel, Error>();
      const byQueue = Map.groupBy(parcels, ({ name, lane }) => queueName(settings.service, name, lane !== undefined));
      await Promise.all([...byQueue.values()].map((forQueue) => sendToQueue(forQueue, failures)));
      return failures;
    },
    async publish(event, envelope) {
      const MessageAttributes = { event: { DataType: "String", StringValue: event } };
      await sns.send(new PublishCommand({ TopicArn: settings.topicArn, Message: envelope, MessageAttributes }));
    },
  };
}

function entryOf({ body, delaySeconds, lane, xray }: Parcel, Id: string, fifo: boolean): SendMessageBatchRequestEntry {
  const MessageSystemAttributes = xray ? { AWSTraceHeader: { DataType: "String", StringValue: xray } } : undefined;
  // FIFO takes no delay, and would swallow a deliberate resend that reused a deduplication id.
  const placement = fifo
    ? { MessageGroupId: lane ?? uniqueToken(), MessageDeduplicationId: uniqueToken() }
    : { DelaySeconds: delaySeconds };
  return { Id, MessageBody: body, MessageSystemAttributes, ...placement };
}
