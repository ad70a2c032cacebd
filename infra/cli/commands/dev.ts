import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { loadApp } from "../../local/assembly/local-app.ts";
import { appCommand } from "../../local/assembly/synthesize.ts";
import { dismissDebugger, openToDebugger } from "../../local/debugger.ts";
import { readableLine } from "../../local/functions/log-lines.ts";
import { takePort } from "../../local/gateway/http-server.ts";
import { Tokens } from "../../local/gateway/tokens.ts";
import { type Reloaded, reloadOnSave } from "../../local/reloader.ts";
import { startDynamoDbLocal } from "../../local/services/dynamodb-local.ts";
import { claimState, freshState } from "../../local/state.ts";
import { UserError } from "../../user-error.ts";
import { serve } from "../serve.ts";
import { welcome } from "../welcome.ts";

export interface DevOptions {
  readonly port: number;
  readonly inMemory?: boolean;
  readonly dynamodbEndpoint?: string;
  readonly cache?: boolean;
  readonly json?: boolean;
  readonly stage?: string;
  /** A port, or true for the usual one. */
  readonly inspect?: number | true;
}

/** Aborts on Ctrl-C or SIGTERM. */
function untilStopped(): AbortController {
  const controller = new AbortController();
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(name, () => controller.abort());
  // npm passes a signal to its shell, and not every shell passes it on.
  const parent = process.ppid;
  if (process.env.npm_lifecycle_event) setInterval(() => process.ppid !== parent && controller.abort(), 250).unref();
  return controller;
}

async function assertReachable(endpoint: string): Promise<void> {
  await fetch(endpoint, { signal: AbortSignal.timeout(5000) }).catch(() => {
    throw new UserError(`nothing answers at ${endpoint}; start DynamoDB there, or leave out --dynamodb-endpoint`);
  });
}

/** `onceward dev`. It resolves once everything that it started has stopped. */
export async function dev(project: string, options: DevOptions): Promise<void> {
  const { port, inMemory, dynamodbEndpoint, json, stage, inspect } = options;
  // With --json, standard output holds the one line and nothing else.
  const notify = (line: string): void => void (json ? process.stderr : process.stdout).write(`${line}\n`);
  const stopping = untilStopped();
  const { signal } = stopping;
  const cleanups: (() => unknown)[] = [];
  try {
    appCommand(project);
    // As on Lambda. The functions' threads share this process's zone.
    process.env.TZ = "UTC";
    const inspectorUrl = openToDebugger(inspect);
    const app = { project, stage, inspect: inspectorUrl !== undefined, signal, notify };
    const server = await takePort(port);
    cleanups.push(server.close);
    const state = inMemory ? freshState() : claimState(project, server.url);
    const scratch = mkdtempSync(join(tmpdir(), "onceward-dev-"));
    cleanups.push(state.release, () => rmSync(scratch, { recursive: true, force: true }));
    if (!json) notify("Loading the CDK app...");

    const startDatabase = async (): Promise<string> => {
      if (dynamodbEndpoint) return assertReachable(dynamodbEndpoint).then(() => dynamodbEndpoint);
      const database = await startDynamoDbLocal({ dataDirectory: state.dataDirectory, notify });
      cleanups.push(database.stop);
      return database.endpoint;
    };
    const [database, synthesis] = await Promise.allSettled([
      startDatabase(),
      loadApp(app, join(scratch, "assembly"), options.cache),
    ]);
    if (signal.aborted) return;
    if (database.status === "rejected") throw database.reason;
    if (synthesis.status === "rejected") throw synthesis.reason;

    const tokens = new Tokens(state.tokenSecret);
    let reloaded: Reloaded | undefined;
    const cloud = await serve(
      server,
      synthesis.value,
      tokens,
      {
        dynamodbEndpoint: database.value,
        dynamodbKey: dynamodbEndpoint ? "local" : state.dynamodbKey,
        onLog(name, line) {
          const readable = readableLine(name, line);
          if (readable) notify(readable);
        },
      },
      async () => reloaded?.(),
    );
    cleanups.push(() => cloud.stop());
    reloaded = reloadOnSave(app, cloud, scratch);
    const ready = {
      url: server.url,
      sqsEndpoint: cloud.messagingEndpoint,
      queues: cloud.queues,
      inspectorUrl,
    };
    process.stdout.write(`${json ? JSON.stringify(ready) : await welcome(server.url, cloud.topology, tokens)}\n`);
    if (!signal.aborted) await once(signal, "abort");
  } finally {
    stopping.abort();
    dismissDebugger();
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}
