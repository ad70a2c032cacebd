import middy from "@middy/core";
import { isPermit } from "../../definitions/middleware.ts";
import { middlewareOf, type Operation, tenantFieldOf } from "../../definitions/operation.ts";
import type { Pipeline } from "../../definitions/pipeline.ts";
import { present } from "../../values/json-value.ts";
import type { Runtime } from "../create-runtime.ts";
import { audit } from "./audit.ts";
import { authorize, authorizeInput } from "./authorize.ts";
import type { ChainMiddleware, Execution } from "./command-state.ts";
import { decorate } from "./decorate.ts";
import { LEFT_TO_PERMITS, LET_IN, takeTenant } from "./let-in.ts";
import type { ChainOutcome } from "./outcome.ts";
import { replay } from "./replay.ts";
import { retry } from "./retry.ts";
import { validate } from "./validate.ts";

type Chain = (execution: Execution) => Promise<ChainOutcome>;

/** The command chain, outermost first. It is the same for every transport. */
export function chainOf(operation: Operation, pipeline: Pipeline | undefined): ChainMiddleware[] {
  const { allow } = operation;
  const middleware = middlewareOf(operation, pipeline);
  return [
    audit(),
    replay(),
    authorize(allow),
    validate(),
    ...(typeof allow === "object" && allow.when ? [authorizeInput()] : []),
    ...present([tenantFieldOf(operation)]).map(takeTenant),
    middleware.some(isPermit) ? LEFT_TO_PERMITS : LET_IN,
    ...middleware.map(decorate),
    retry(operation.retry),
  ];
}

const chains = new WeakMap<Runtime, Map<Operation, Chain>>();

export function runChain(execution: Execution): Promise<ChainOutcome> {
  const { runtime, operation } = execution;
  const known = chains.get(runtime) ?? new Map<Operation, Chain>();
  let chain = known.get(operation);
  if (!chain) {
    // The deadline is ours to watch: Middy's own timeout would leave a commit running behind an error.
    const middyfied = middy((current: Execution) => current.attempt(), { timeoutEarlyInMillis: 0 });
    chain = middyfied.use(chainOf(operation, runtime.pipeline) as never) as Chain;
    chains.set(runtime, known.set(operation, chain));
  }
  return chain(execution);
}
