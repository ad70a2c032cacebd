import { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { SETTINGS_VARIABLE } from "../definitions/deployment.ts";
import type { Links } from "../definitions/links.ts";
import type { Pipeline } from "../definitions/pipeline.ts";
import { createRuntime, type Runtime } from "../execution/runtime.ts";
import { Database } from "../store/database.ts";
import { sdkOptions } from "./sdk-options.ts";

function connectDynamoDb(): DynamoDBClient {
  const client = new DynamoDBClient({ ...sdkOptions(), accountIdEndpointMode: "preferred" });
  // These only describe the call, and each costs CPU on every request.
  for (const name of ["getUserAgentMiddleware", "loggerMiddleware"]) client.middlewareStack.remove(name);
  return client;
}

/** The composition root of every function: the one place that reads the environment and the clock. */
export function lambdaRuntime(parts: { readonly pipeline?: Pipeline; readonly links?: Links } = {}): Runtime {
  return createRuntime({
    ...parts,
    settings: JSON.parse(process.env[SETTINGS_VARIABLE] ?? "null"),
    database: new Database(connectDynamoDb()),
    now: () => Date.now(),
    // Lambda puts a prefix on `console.log`, and CloudWatch finds metrics only in lines that are pure JSON.
    write: (text) => process.stdout.write(text),
  });
}
