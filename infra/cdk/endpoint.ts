import { Duration } from "aws-cdk-lib";
import { HttpLambdaIntegration } from "aws-cdk-lib/aws-apigatewayv2-integrations";
import { PolicyStatement, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { EventSourceMapping, type Function as Lambda } from "aws-cdk-lib/aws-lambda";
import { Subscription, SubscriptionFilter, SubscriptionProtocol } from "aws-cdk-lib/aws-sns";
import { Queue, QueueEncryption, type QueueProps } from "aws-cdk-lib/aws-sqs";
import { Construct } from "constructs";
import {
  DEAD_LETTER_SUFFIX,
  maxReceivesOf,
  queueName,
  TIMEOUTS_WHILE_HIDDEN,
} from "../../shared/internal/definitions.ts";
import { own } from "../../shared/internal/values.ts";
import { type Described, routesOf } from "../build/manifest.ts";
import { UserError } from "../user-error.ts";
import { addRoutes } from "./api.ts";
import { createFunction, DEFAULT_TIMEOUT_SECONDS, type ServiceParts } from "./function.ts";
import { allow, CONSUME_QUEUE, grantsFor } from "./grants.ts";
import type { Endpoint } from "./resources.ts";

export const QUEUE_DAYS = 4;
/** Longer than the queue's, because a message keeps its first enqueue time when it is moved. */
export const DEAD_LETTER_DAYS = 14;
const MAX_FILTER_VALUES = 150;
/** Left alone, one queue's backlog scales to 1,000 instances, which is an account's whole default quota. */
const DEFAULT_QUEUE_CONCURRENCY = 50;
const LEAST_QUEUE_CONCURRENCY = 2;

export function createEndpoint(
  module: Construct,
  parts: ServiceParts,
  definition: Described,
  deadLetters: Lambda,
): Endpoint {
  const scope = new Construct(module, definition.name);
  const queues = definition.queued ? createQueues(scope, parts, definition) : undefined;
  const statements = [
    ...grantsFor(definition, parts.manifest, parts.tables),
    ...(queues ? [allow(CONSUME_QUEUE, [queues.queue.queueArn])] : []),
  ];
  const made = createFunction(scope, parts, { ...definition, statements });
  const provisioned = own(parts.props.provisionedConcurrency, definition.name);
  const alias =
    provisioned === undefined
      ? undefined
      : made.addAlias("live", { provisionedConcurrentExecutions: provisioned || undefined });
  const target = alias ?? made;
  const routes = addRoutes(
    scope,
    parts.gateway,
    new HttpLambdaIntegration("Integration", target),
    routesOf(definition),
    definition.public,
  );
  if (!queues) return { function: made, alias, routes };

  // Without `reportBatchItemFailures`, Lambda ignores a partial response and deletes the whole batch.
  const batches = { batchSize: definition.batchSize, reportBatchItemFailures: true };
  // A throttled invocation uses up a receive, so the queue stays within any reserved concurrency.
  const reserved = definition.lambda.concurrency ?? parts.props.functionOptions?.reservedConcurrentExecutions;
  const maxConcurrency =
    definition.delivery.concurrency ??
    Math.max(LEAST_QUEUE_CONCURRENCY, Math.min(DEFAULT_QUEUE_CONCURRENCY, reserved ?? Number.POSITIVE_INFINITY));
  new EventSourceMapping(queues.queue, "Trigger", {
    target,
    eventSourceArn: queues.queue.queueArn,
    ...batches,
    maxConcurrency,
  });
  new EventSourceMapping(queues.deadLetterQueue, "Trigger", {
    target: deadLetters,
    eventSourceArn: queues.deadLetterQueue.queueArn,
    ...batches,
    maxConcurrency: LEAST_QUEUE_CONCURRENCY,
  });
  if (definition.kind === "subscriber") subscribe(parts, definition, queues.queue);
  return { function: made, alias, routes, ...queues };
}

/** Queues are named, so that the relay can address any of them without a list in its environment. */
function createQueues(
  scope: Construct,
  { settings, props: { encryptionKey } }: ServiceParts,
  { name, orderBy, delivery, lambda }: Described,
): { queue: Queue; deadLetterQueue: Queue } {
  const fifo = orderBy !== undefined;
  const common: QueueProps = {
    encryption: encryptionKey ? QueueEncryption.KMS : QueueEncryption.SQS_MANAGED,
    encryptionMasterKey: encryptionKey,
    enforceSSL: true,
    fifo: fifo || undefined,
  };
  const deadLetterQueue = new Queue(scope, "DeadLetters", {
    ...common,
    queueName: queueName(settings.service, name, fifo, DEAD_LETTER_SUFFIX),
    retentionPeriod: Duration.days(DEAD_LETTER_DAYS),
    visibilityTimeout: Duration.minutes(3),
  });
  const queue = new Queue(scope, "Queue", {
    ...common,
    queueName: queueName(settings.service, name, fifo),
    retentionPeriod: Duration.days(QUEUE_DAYS),
    visibilityTimeout: Duration.seconds(TIMEOUTS_WHILE_HIDDEN * (lambda.timeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS)),
    deadLetterQueue: { queue: deadLetterQueue, maxReceiveCount: maxReceivesOf({ delivery }) },
  });
  return { queue, deadLetterQueue };
}

function subscribe({ topic }: ServiceParts, { file, receives }: Described, queue: Queue): void {
  if (receives.length > MAX_FILTER_VALUES) {
    throw new UserError(
      `${file}: it receives ${receives.length} events, and an SNS filter holds ${MAX_FILTER_VALUES}; split it`,
    );
  }
  const filterPolicy = { event: SubscriptionFilter.stringFilter({ allowlist: [...receives] }) };
  // `SqsSubscription` would make the nested stack depend on its parent, which CDK refuses.
  const { policyDependable } = queue.addToResourcePolicy(
    new PolicyStatement({
      actions: ["sqs:SendMessage"],
      resources: [queue.queueArn],
      principals: [new ServicePrincipal("sns.amazonaws.com")],
      conditions: { ArnEquals: { "aws:SourceArn": topic.topicArn } },
    }),
  );
  const delivery = { protocol: SubscriptionProtocol.SQS, endpoint: queue.queueArn, rawMessageDelivery: true };
  const subscription = new Subscription(queue, "Subscription", { topic, filterPolicy, ...delivery });
  if (policyDependable) subscription.node.addDependency(policyDependable);
}
