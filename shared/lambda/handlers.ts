import { SNSClient } from "@aws-sdk/client-sns";
import { SQSClient } from "@aws-sdk/client-sqs";
import type { Subscriptions, Target } from "../definitions/links.ts";
import type { Operation } from "../definitions/operation.ts";
import type { LambdaContext } from "../execution/invocation.ts";
import { httpEndpoint } from "../http/endpoint.ts";
import type { HttpEvent } from "../http/event.ts";
import { statusEndpoint } from "../http/status-endpoint.ts";
import { queueConsumer } from "../queue/consumer.ts";
import { deadLetterConsumer } from "../queue/dead-letters.ts";
import type { QueueEvent } from "../queue/message.ts";
import { awsSender } from "../relay/aws-sender.ts";
import type { Relay } from "../relay/dispatch.ts";
import { streamRelay } from "../relay/stream.ts";
import { sweeper } from "../relay/sweeper.ts";
import { postponeOnSqs } from "./postpone.ts";
import { lambdaRuntime, type RuntimeParts } from "./runtime.ts";
import { sdkOptions } from "./sdk-options.ts";

// A bundle's generated entry calls one of these, and tree shaking leaves the others out.

type Handler = (event: never, context: LambdaContext) => Promise<unknown>;

interface Parts extends RuntimeParts {
  readonly operation: Operation;
}

export function routed(parts: Parts): Handler {
  return httpEndpoint(lambdaRuntime(parts), parts.operation);
}

export function queued(parts: Parts): Handler {
  const runtime = lambdaRuntime(parts);
  return queueConsumer(runtime, parts.operation, postponeOnSqs(runtime.settings));
}

export function routedAndQueued(parts: Parts): Handler {
  const runtime = lambdaRuntime(parts);
  const http = httpEndpoint(runtime, parts.operation);
  const queue = queueConsumer(runtime, parts.operation, postponeOnSqs(runtime.settings));
  return (event: HttpEvent | QueueEvent, context) =>
    "Records" in event ? queue(event, context) : http(event, context);
}

export function status(parts: Pick<Parts, "pipeline">): Handler {
  return statusEndpoint(lambdaRuntime(parts));
}

function connectRelay(subscriptions: Subscriptions): Relay {
  const runtime = lambdaRuntime();
  const options = { ...sdkOptions(), maxAttempts: 2 };
  const sender = awsSender(
    runtime.settings,
    new SQSClient({ ...options, useQueueUrlAsEndpoint: false }),
    new SNSClient(options),
  );
  return { runtime, sender, subscriptions };
}

export function relay({ subscriptions }: Pick<Relay, "subscriptions">): Handler {
  return streamRelay(connectRelay(subscriptions));
}

export function sweep({ subscriptions }: Pick<Relay, "subscriptions">): Handler {
  return sweeper(connectRelay(subscriptions));
}

export function deadLetters({ targets }: { readonly targets: Readonly<Record<string, Target>> }): Handler {
  return deadLetterConsumer(lambdaRuntime(), targets);
}
