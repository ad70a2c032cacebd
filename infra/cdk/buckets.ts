import { FeatureFlags, Stack } from "aws-cdk-lib";
import { Bucket, BucketNotificationDestinationType, type EventType, type IBucket } from "aws-cdk-lib/aws-s3";
import type { Queue } from "aws-cdk-lib/aws-sqs";
import { S3_KEEP_NOTIFICATION_IN_IMPORTED_BUCKET } from "aws-cdk-lib/cx-api";
import { own } from "../../shared/internal/values.ts";
import type { DescribedTrigger, Manifest } from "../build/manifest.ts";
import { idFor } from "./outside.ts";
import type { OncewardProps } from "./props.ts";
import { admit } from "./queues.ts";

type Notification = Extract<DescribedTrigger, { type: "s3" }>;

/**
 * The bucket as a construct of `stack`, since a notification in the bucket's own stack would make that need this one.
 * There is only one, because CDK's handler, on deleting any, removes all that its stack has put on the bucket.
 */
function bucketIn(stack: Stack, given: IBucket): IBucket {
  if (Stack.of(given) === stack) return given;
  const id = idFor(given, given.bucketName);
  const known = stack.node.tryFindChild(id) as IBucket | undefined;
  if (known) return known;
  const bucket = Bucket.fromBucketAttributes(stack, id, { bucketName: given.bucketName });
  const wouldErase = (): boolean =>
    given instanceof Bucket &&
    given.node.tryFindChild("Notifications") !== undefined &&
    !FeatureFlags.of(given).isEnabled(S3_KEEP_NOTIFICATION_IN_IMPORTED_BUCKET);
  const fault =
    `${given.node.path} has notifications of its own, and deploying them would erase a trigger's. ` +
    `Set "${S3_KEEP_NOTIFICATION_IN_IMPORTED_BUCKET}": true in the context of cdk.json.`;
  bucket.node.addValidation({ validate: () => (wouldErase() ? [fault] : []) });
  return bucket;
}

/** S3 compares a filter with the key as it encodes it: as a form does, but for slashes. */
function encodeFilter(text: string | undefined): string | undefined {
  return text ? new URLSearchParams({ "": text }).toString().slice(1).replaceAll("%2F", "/") : undefined;
}

export function notify(queue: Queue, { events, prefix, suffix }: Notification, given: IBucket): void {
  const bucket = bucketIn(Stack.of(queue), given);
  const dependencies = admit(queue, "s3", bucket.bucketArn);
  const destination = {
    bind: () => ({ arn: queue.queueArn, type: BucketNotificationDestinationType.QUEUE, dependencies }),
  };
  const filters = prefix || suffix ? [{ prefix: encodeFilter(prefix), suffix: encodeFilter(suffix) }] : [];
  for (const event of new Set(events))
    bucket.addEventNotification(`s3:${event}:*` as EventType, destination, ...filters);
}

/** S3 refuses two notifications that one change could match. */
export function overlapFault({ definitions }: Manifest, { sources }: OncewardProps): string | undefined {
  const all = definitions.flatMap(({ file, triggers }) =>
    triggers.flatMap((trigger) => {
      if (trigger.type !== "s3") return [];
      const bucket = own(sources, trigger.source);
      return bucket && "bucketArn" in bucket ? { ...trigger, file, bucket: idFor(bucket, bucket.bucketName) } : [];
    }),
  );
  const either = (test: "startsWith" | "endsWith", a = "", b = ""): boolean => a[test](b) || b[test](a);
  for (const [position, one] of all.entries()) {
    const other = all
      .slice(position + 1)
      .find(
        ({ bucket, events, prefix, suffix }) =>
          bucket === one.bucket &&
          events.some((event) => one.events.includes(event)) &&
          either("startsWith", prefix, one.prefix) &&
          either("endsWith", suffix, one.suffix),
      );
    if (other)
      return `${one.file} and ${other.file} take the same changes of "${one.source}", which S3 refuses; have the bucket notify a topic, and make that their source`;
  }
  return undefined;
}
