import type { Operation } from "../definitions/operation.ts";
import { postponeOnSqs } from "./postpone.ts";
import type { RuntimeParts } from "./runtime.ts";
import { lambdaRuntime } from "./runtime.ts";
import type { TriggeredHandler } from "./triggered-handler.ts";
import { triggeredHandler } from "./triggered-handler.ts";

/** The function of a command that has triggers. */
export function triggered(parts: RuntimeParts & { readonly operation: Operation }): TriggeredHandler {
  const runtime = lambdaRuntime(parts);
  return triggeredHandler(runtime, parts.operation, postponeOnSqs(runtime.settings));
}
