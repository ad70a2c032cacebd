import { DeleteMessageBatchCommand, type Message, ReceiveMessageCommand, type SQSClient } from "@aws-sdk/client-sqs";
import { sleep } from "../../../shared/internal/values.ts";
import type { TriggerSpec } from "../assembly/topology.ts";
import { REGION } from "../offline.ts";

/** Whatever the trigger allows, this keeps a backlog within a laptop's memory. */
const MAX_CONCURRENCY = 3;

export interface Polling {
  readonly trigger: TriggerSpec;
  readonly invoke: (event: unknown) => Promise<unknown>;
  readonly signal: AbortSignal;
  readonly onError: (error: unknown) => void;
}

/** The ids that a response reports as failed, by Lambda's rules. Anything that it cannot follow fails them all. */
export function failedIds(
  { FunctionResponseTypes }: TriggerSpec,
  ids: readonly string[],
  response: unknown,
): readonly string[] {
  if (response instanceof Error) return ids;
  if (!FunctionResponseTypes?.includes("ReportBatchItemFailures")) return [];
  const reported =
    (response as { batchItemFailures?: { itemIdentifier: string }[] } | null)?.batchItemFailures?.map(
      ({ itemIdentifier }) => itemIdentifier,
    ) ?? [];
  return reported.every((id) => ids.includes(id)) ? reported : ids;
}

/** An SQS event source mapping. */
export async function pollQueue(
  client: SQSClient,
  QueueUrl: string,
  { trigger, invoke, signal, onError }: Polling,
): Promise<void> {
  const handle = async (messages: readonly Message[]): Promise<void> => {
    const Records = messages.map((message) => ({
      messageId: message.MessageId as string,
      receiptHandle: message.ReceiptHandle,
      body: message.Body,
      attributes: message.Attributes ?? {},
      messageAttributes: Object.fromEntries(
        Object.entries(message.MessageAttributes ?? {}).map(([name, { StringValue, BinaryValue, DataType }]) => [
          name,
          {
            stringValue: StringValue,
            binaryValue: BinaryValue && Buffer.from(BinaryValue).toString("base64"),
            dataType: DataType,
          },
        ]),
      ),
      md5OfBody: message.MD5OfBody,
      eventSource: "aws:sqs",
      eventSourceARN: trigger.EventSourceArn,
      awsRegion: REGION,
    }));
    const response = await invoke({ Records }).catch((error: Error) => error);
    const failed = failedIds(
      trigger,
      Records.map(({ messageId }) => messageId),
      response,
    );
    const done = Records.filter(({ messageId }) => !failed.includes(messageId));
    const Entries = done.map(({ receiptHandle }, position) => ({ Id: String(position), ReceiptHandle: receiptHandle }));
    if (Entries.length > 0) await client.send(new DeleteMessageBatchCommand({ QueueUrl, Entries }));
  };

  const inFlight = new Set<Promise<unknown>>();
  const limit = Math.min(trigger.ScalingConfig?.MaximumConcurrency ?? MAX_CONCURRENCY, MAX_CONCURRENCY);
  while (!signal.aborted) {
    try {
      if (inFlight.size >= limit) await Promise.race(inFlight);
      // A receive is never abandoned midway: the messages that it took would stay hidden for their visibility timeout.
      const { Messages = [] } = await client.send(
        new ReceiveMessageCommand({
          QueueUrl,
          MaxNumberOfMessages: trigger.BatchSize ?? 10,
          WaitTimeSeconds: 1,
          MessageSystemAttributeNames: ["All"],
          MessageAttributeNames: ["All"],
        }),
      );
      if (Messages.length === 0) continue;
      const work: Promise<unknown> = handle(Messages)
        .catch(onError)
        .finally(() => inFlight.delete(work));
      inFlight.add(work);
    } catch (error) {
      if (signal.aborted) return;
      onError(error);
      await sleep(500);
    }
  }
}
