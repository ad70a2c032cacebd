import type { Runtime } from "../execution/create-runtime.ts";
import { draining } from "../execution/create-runtime.ts";
import type { LambdaContext } from "../execution/lambda-types.ts";
import type { RuntimeParts } from "./runtime.ts";
import { lambdaRuntime } from "./runtime.ts";
import { warmUp } from "./warm-up.ts";

export type Handler = (event: never, context: LambdaContext) => Promise<unknown>;

/** Starts the function of a definition. */
export async function serve(parts: Partial<RuntimeParts>, handlerOn: (runtime: Runtime) => Handler): Promise<Handler> {
  const runtime = lambdaRuntime(parts);
  await warmUp(runtime, parts.sqsOutbox?.(runtime.settings));
  return draining(runtime, handlerOn(runtime));
}
