import { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { SETTINGS_VARIABLE, type Settings } from "../definitions/deployment.ts";
import type { Links } from "../definitions/links.ts";
import type { Pipeline } from "../definitions/pipeline.ts";
import type { ReadSecret } from "../definitions/secret.ts";
import { FillWatch } from "../execution/fill-watch.ts";
import { createRuntime, type Runtime } from "../execution/runtime.ts";
import { Database } from "../store/database.ts";
import { bundlingHint } from "../values/stacks/bundling-hint.ts";
import { locatorFor } from "../values/stacks/source-map.ts";
import { sdkOptions } from "./sdk-options.ts";

function connectDynamoDb(): DynamoDBClient {
  const client = new DynamoDBClient({ ...sdkOptions(), accountIdEndpointMode: "preferred" });
  // These only describe the call, and each costs CPU on every request.
  for (const name of ["getUserAgentMiddleware", "loggerMiddleware"]) client.middlewareStack.remove(name);
  // A call gets one attempt. Signing is placed after this one by its name, so it is emptied and not removed.
  client.middlewareStack.add((next) => next, {
    name: "retryMiddleware",
    step: "finalizeRequest",
    priority: "high",
    override: true,
  });
  return client;
}

/** What a bundle's generated entry supplies. */
export interface RuntimeParts {
  readonly pipeline?: Pipeline;
  readonly links: Links;
  readonly secretsManager?: (settings: Settings) => ReadSecret;
}

/** The composition root of every function: the one place that reads the environment and the clock. */
export function lambdaRuntime({ pipeline, links, secretsManager }: Partial<RuntimeParts> = {}): Runtime {
  const settings: Settings = JSON.parse(process.env[SETTINGS_VARIABLE] ?? "null");
  const inSources = locatorFor(import.meta.url);
  const database = new Database(connectDynamoDb());
  return createRuntime({
    pipeline,
    links,
    settings,
    readSecret: secretsManager?.(settings),
    locate(stack) {
      const located = inSources(stack);
      return [located, bundlingHint(located, import.meta.dirname)].filter(Boolean).join("\n");
    },
    database,
    fills: new FillWatch(database, settings.receiptsTable),
    now: () => Date.now(),
    // Lambda puts a prefix on `console.log`, and CloudWatch finds metrics only in lines that are pure JSON.
    write: (text) => process.stdout.write(text),
  });
}
