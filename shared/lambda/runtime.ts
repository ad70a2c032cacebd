import { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import type { Links } from "../definitions/links.ts";
import type { Pipeline } from "../definitions/pipeline.ts";
import { createRuntime, type Runtime } from "../runtime/runtime.ts";
import { SETTINGS_VARIABLE } from "../runtime/settings.ts";
import { Database } from "../store/database.ts";

/** The SDK has no timeout by default, and would sleep through a deadline in retries of its own. */
export const CLIENT_OPTIONS = {
  maxAttempts: 1,
  cacheMiddleware: true,
  requestHandler: { connectionTimeout: 1000, requestTimeout: 3000, socketTimeout: 3000, throwOnRequestTimeout: true },
} as const;

/** The composition root of every function: the one place that reads the environment and the clock. */
export function lambdaRuntime(parts: { readonly pipeline?: Pipeline; readonly links?: Links } = {}): Runtime {
  return createRuntime({
    ...parts,
    settings: JSON.parse(process.env[SETTINGS_VARIABLE] ?? "null"),
    database: new Database(new DynamoDBClient(CLIENT_OPTIONS)),
    now: () => Date.now(),
    // Lambda puts a prefix on `console.log`, and CloudWatch finds metrics only in lines that are pure JSON.
    write: (text) => process.stdout.write(text),
  });
}
