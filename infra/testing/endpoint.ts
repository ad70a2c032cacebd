import { startDynamoDbLocal } from "../local/services/dynamodb-local.ts";

const SHARED_ENDPOINT = "ONCEWARD_TEST_DYNAMODB";

let ownEndpoint: Promise<string> | undefined;

/** For Vitest's `globalSetup: "onceward/testing"`. All test files then share one DynamoDB Local; without it, each starts its own. */
export async function setup(): Promise<() => Promise<void>> {
  const { endpoint, stop } = await startDynamoDbLocal();
  process.env[SHARED_ENDPOINT] = endpoint;
  return stop;
}

export async function testEndpoint(): Promise<string> {
  const shared = process.env[SHARED_ENDPOINT];
  if (shared) return shared;
  ownEndpoint ??= startDynamoDbLocal().then(({ endpoint }) => endpoint);
  return ownEndpoint;
}
