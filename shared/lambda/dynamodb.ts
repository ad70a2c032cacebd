import { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { sdkOptions, trimmed } from "./sdk-options.ts";

export function connectDynamoDb(): DynamoDBClient {
  const client = trimmed(new DynamoDBClient({ ...sdkOptions(), accountIdEndpointMode: "preferred" }));
  // A call gets one attempt. Signing is placed after this one by its name, so it is emptied and not removed.
  client.middlewareStack.add((next) => next, {
    name: "retryMiddleware",
    step: "finalizeRequest",
    priority: "high",
    override: true,
  });
  return client;
}
