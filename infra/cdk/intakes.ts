import { Stack } from "aws-cdk-lib";
import { CfnRule, type IEventBus } from "aws-cdk-lib/aws-events";
import { PolicyStatement, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import type { Function as Lambda } from "aws-cdk-lib/aws-lambda";
import { Bucket, BucketNotificationDestinationType, type EventType, type IBucket } from "aws-cdk-lib/aws-s3";
import { type ITopic, Subscription, type SubscriptionProps, SubscriptionProtocol } from "aws-cdk-lib/aws-sns";
import type { IQueue, Queue } from "aws-cdk-lib/aws-sqs";
import { Construct, type IDependable } from "constructs";
import { present } from "../../shared/internal/definitions.ts";
import { own } from "../../shared/internal/values.ts";
import type { Described } from "../build/manifest.ts";
import { intakeName, intakesOf } from "../build/manifest.ts";
import { UserError } from "../user-error.ts";
import { admitSender } from "./encryption.ts";
import type { ServiceParts } from "./function.ts";
import { consumeDeadLetters, createQueues } from "./queues.ts";

// Foreign messages never reach a command's own queue, whose senders may act for any tenant. Each trigger has a queue of
// its own. All of it is made in the service's stack and only refers to the source, so no template is circular.

type Source = IQueue | ITopic | IBucket | IEventBus;
type Intake = ReturnType<typeof intakesOf>[number];

const KINDS = { queueArn: "queue", topicArn: "topic", bucketArn: "bucket", eventBusArn: "bus" } as const;
const TAKES = { message: ["queue", "topic"], s3: ["bucket", "queue", "topic"], rule: ["bus"] };

/** The queue of each of a definition's foreign triggers, by the trigger's label. */
export function createIntakes(
  service: Construct,
  parts: ServiceParts,
  definition: Described,
  deadLetters: Lambda,
): Map<string, IQueue> {
  const create = (trigger: Intake): IQueue => {
    const source: Source | undefined =
      trigger.source === undefined ? undefined : own(parts.props.sources, trigger.source);
    const kind =
      trigger.source === undefined
        ? "bus"
        : Object.entries(KINDS).find(([property]) => source && property in source)?.[1];
    if (!kind || !TAKES[trigger.type].includes(kind))
      throw new UserError(
        `${definition.file}: give the construct a ${TAKES[trigger.type].join(" or ")} for its trigger: sources: { "${trigger.source}": ... }`,
      );
    if (kind === "queue") return source as IQueue;

    const name = intakeName(definition.name, trigger.label);
    const scope = new Construct(service, name);
    const isFifo = kind === "topic" && (source as ITopic).fifo;
    const queued = { ...definition, name, orderBy: isFifo ? "" : undefined, batchSize: 10 };
    const queues = createQueues(scope, parts, queued);
    consumeDeadLetters(queued, queues, deadLetters);
    if (parts.props.encryptionKey && kind !== "topic")
      admitSender(parts.props.encryptionKey, kind === "bus" ? "events" : "s3");
    if (trigger.type === "rule") addRule(queues.queue, trigger.pattern, source as IEventBus | undefined);
    else if (trigger.type === "s3" && kind === "bucket") notify(service, queues.queue, trigger, source as IBucket);
    else subscribeQueue(queues.queue, source as ITopic, {});
    return queues.queue;
  };
  return new Map(intakesOf(definition).map((trigger) => [trigger.label, create(trigger)]));
}

function admit(queue: Queue, service: string, sourceArn: string): IDependable[] {
  const { policyDependable } = queue.addToResourcePolicy(
    new PolicyStatement({
      actions: ["sqs:SendMessage"],
      resources: [queue.queueArn],
      principals: [new ServicePrincipal(`${service}.amazonaws.com`)],
      // A bucket's ARN names no account.
      conditions: {
        ArnEquals: { "aws:SourceArn": sourceArn },
        ...(service === "s3" && { StringEquals: { "aws:SourceAccount": Stack.of(queue).account } }),
      },
    }),
  );
  return present([policyDependable]);
}

/** `SqsSubscription` would make a nested stack depend on its parent, which CDK refuses. */
export function subscribeQueue(
  queue: Queue,
  topic: ITopic,
  options: Pick<SubscriptionProps, "filterPolicy" | "rawMessageDelivery">,
): void {
  const policy = admit(queue, "sns", topic.topicArn);
  new Subscription(queue, "Subscription", {
    topic,
    protocol: SubscriptionProtocol.SQS,
    endpoint: queue.queueArn,
    ...options,
  }).node.addDependency(...policy);
}

function addRule(queue: Queue, eventPattern: object, bus: IEventBus | undefined): void {
  const rule = new CfnRule(queue, "Rule", {
    eventBusName: bus?.eventBusName,
    eventPattern,
    targets: [{ id: "Queue", arn: queue.queueArn }],
  });
  admit(queue, "events", rule.attrArn);
}

function notify(
  service: Construct,
  queue: Queue,
  { source, events, prefix, suffix }: Extract<Intake, { type: "s3" }>,
  given: IBucket,
): void {
  // On the bucket itself, the notification would be made in the bucket's stack, which would then need this one.
  const id = `Bucket-${source}`;
  const bucket =
    (service.node.tryFindChild(id) as IBucket | undefined) ??
    Bucket.fromBucketAttributes(service, id, { bucketName: given.bucketName });
  const dependencies = admit(queue, "s3", bucket.bucketArn);
  const destination = {
    bind: () => ({ arn: queue.queueArn, type: BucketNotificationDestinationType.QUEUE, dependencies }),
  };
  for (const event of events)
    bucket.addEventNotification(
      `s3:${event}:*` as EventType,
      destination,
      ...((prefix ?? suffix) === undefined ? [] : [{ prefix, suffix }]),
    );
}
