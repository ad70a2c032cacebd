import { randomUUID } from "node:crypto";
import { parentPort, workerData } from "node:worker_threads";

// Lambda's runtime, inside one instance: load the bundle, then answer one invocation at a time.
const { url, timeoutMs } = workerData as { url: string; timeoutMs: number };
const { handler } = await import(url);

parentPort?.on("message", async (event: string) => {
  const end = performance.now() + timeoutMs;
  const context = {
    awsRequestId: randomUUID(),
    functionName: process.env.AWS_LAMBDA_FUNCTION_NAME,
    getRemainingTimeInMillis: (): number => Math.max(0, Math.floor(end - performance.now())),
  };
  try {
    parentPort?.postMessage({ result: JSON.stringify((await handler(JSON.parse(event), context)) ?? null) });
  } catch (error) {
    parentPort?.postMessage({ error: error instanceof Error ? error.stack : String(error) });
  }
});
parentPort?.postMessage({ result: "null" });
