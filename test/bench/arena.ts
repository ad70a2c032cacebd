import { fork } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { statSync } from "node:fs";
import { join } from "node:path";
import { DynamoDBClient, GetItemCommand, PutItemCommand } from "@aws-sdk/client-dynamodb";
import { lambdaOptions } from "../../infra/build/bundle.ts";
import { runEsbuild } from "../../infra/build/esbuild-run.ts";
import { readTopology } from "../../infra/local/assembly/topology.ts";
import { localClient, offlineEnvironment } from "../../infra/local/offline.ts";
import { AwsProxy } from "../../infra/local/services/aws-proxy.ts";
import { provisionTables } from "../../infra/local/services/provision.ts";
import { createTable } from "../../infra/testing/database.ts";
import { toItem } from "../../shared/store/attributes.ts";
import { sleep } from "../../shared/values/time.ts";
import { assemblyOf } from "../support/paths.ts";
import { times } from "../support/random.ts";

/** What `NodejsFunction` passes to esbuild with `bundleAwsSDK: true` and nothing else set. */
const PLAIN = { format: "cjs", mainFields: undefined, banner: undefined, outExtension: { ".js": ".cjs" } };
const NODE_FLAGS = ["--expose-gc", "--max-old-space-size=512", "--max-semi-space-size=16"];

export const httpEvent = (sku, key = randomUUID(), more = {}) => ({
  routeKey: "POST /commands/check-in-stock",
  rawPath: "/commands/check-in-stock",
  headers: { "content-type": "application/json", "idempotency-key": key },
  requestContext: {
    http: { method: "POST" },
    authorizer: { jwt: { claims: { sub: "ada", "custom:tenant": "acme", "cognito:groups": "[staff]" }, scopes: null } },
  },
  body: JSON.stringify({ sku, quantity: 1 }),
  ...more,
});

export const queueEvent = (skus) => ({
  Records: times(10, (n) => ({
    messageId: String(n),
    eventSourceARN: "arn:aws:sqs:us-east-1:000000000000:bench",
    attributes: { ApproximateReceiveCount: "1" },
    body: JSON.stringify({ id: randomUUID(), tenant: "acme", input: { sku: skus[n % skus.length], quantity: 1 } }),
  })),
});

/** The contenders' real bundles, on one DynamoDB Local, behind a proxy that counts and delays their calls. */
export async function createArena() {
  const topology = readTopology(assemblyOf("reference"));
  const arena = { delayMs: 0, calls: undefined, intercept: undefined };
  const proxy = new AwsProxy(
    { dynamodb: process.env.ONCEWARD_TEST_DYNAMODB, dynamodbKey: "bench", messaging: "" },
    async (call, forward) => {
      if (call.principal.name === "runner") return forward();
      arena.calls?.push(call);
      await arena.intercept?.(call);
      if (arena.delayMs) await sleep(arena.delayMs);
      return forward();
    },
  );
  await proxy.start();
  const client = new DynamoDBClient(localClient(proxy.url, proxy.admit({ name: "runner" })));
  await provisionTables(client, topology);
  for (const name of ["peer-items", "peer-audit", "peer-idempotency"])
    await createTable(client, name, { key: [{ name: "_pk" }], indexes: [] });

  const build = async (name, style, options) => {
    const outdir = assemblyOf(`bench-${style}`);
    await runEsbuild({ ...options, entryPoints: [join(import.meta.dirname, `peer/${name}.ts`)], outdir });
    return { file: join(outdir, `${name}.${options === PLAIN ? "cjs" : "mjs"}`), table: "peer-items" };
  };
  const ours = (wanted) => {
    const { directory, environment } = topology.functions.find(({ name }) => name === wanted);
    return {
      file: join(directory, "index.mjs"),
      environment,
      table: JSON.parse(environment.ONCEWARD).entityTables.items,
    };
  };
  const peerQueue = await build("queue", "tuned", lambdaOptions());
  const contenders = {
    onceward: ours("check-in-stock"),
    tuned: await build("http", "tuned", lambdaOptions()),
    plain: await build("http", "plain", PLAIN),
    floor: await build("floor", "tuned", lambdaOptions()),
    observability: await build("observability", "tuned", lambdaOptions()),
    oncewardQueue: ours("restock"),
    peerQueue,
    peerQueueInParallel: { ...peerQueue, environment: { IN_PARALLEL: "yes" } },
  };
  const keyOf = (sku) => ({ _pk: `acme#${sku}` });

  return Object.assign(arena, {
    kilobytes: (name) => statSync(contenders[name].file).size / 1000,
    async newItem(name, sku = randomUUID()) {
      const revision =
        contenders[name].table === "peer-items" ? { version: Date.now() } : { _rev: randomUUID(), _format: 1 };
      const Item = toItem({
        ...keyOf(sku),
        sku,
        name: "Green tea",
        priceCents: 450,
        onHand: 0,
        active: true,
        ...revision,
      });
      await client.send(new PutItemCommand({ TableName: contenders[name].table, Item }));
      return sku;
    },
    async onHand(name, sku) {
      const { Item } = await client.send(
        new GetItemCommand({ TableName: contenders[name].table, Key: toItem(keyOf(sku)), ConsistentRead: true }),
      );
      return Number(Item.onHand.N);
    },
    /** A fresh process that has not yet imported its bundle. */
    async instance(name, flags = []) {
      const { file, environment } = contenders[name];
      const env = {
        ...environment,
        ...offlineEnvironment(proxy.url, proxy.admit({ name })),
        AWS_LAMBDA_FUNCTION_NAME: name,
      };
      const child = fork(join(import.meta.dirname, "host.mjs"), [file], {
        env,
        execArgv: [...NODE_FLAGS, ...flags],
        stdio: ["ignore", "ignore", "ignore", "ipc"],
      });
      await once(child, "message");
      const ask = async (message) => {
        child.send(message);
        return (await once(child, "message"))[0];
      };
      return {
        ask,
        /** Like `ask`, but a failed command stops the benchmark rather than flattering it. */
        async succeed(event) {
          const answer = await ask(event);
          if (answer.result.statusCode >= 300 || answer.result.batchItemFailures?.length)
            throw new Error(`${name} failed: ${JSON.stringify(answer.result)}`);
          return answer;
        },
        async stop() {
          child.disconnect();
          await once(child, "exit");
        },
      };
    },
    stop: () => proxy.stop(),
  });
}
