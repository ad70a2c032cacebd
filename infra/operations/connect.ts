import type { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import type { Settings } from "../../shared/internal/definitions.ts";
import { createRuntime, Database, type Runtime } from "../../shared/internal/runtime.ts";

/** An operator's view of a service's tables. It needs no queue: writing a receipt is what makes the relay send it. */
export function operatorRuntime(settings: Settings, client: DynamoDBClient, now: () => number = Date.now): Runtime {
  return createRuntime({ settings, database: new Database(client), now, write: () => undefined });
}
