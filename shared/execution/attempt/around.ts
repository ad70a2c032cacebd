import { hooksOf, type Middleware, type NextOptions } from "../../definitions/middleware.ts";
import type { Execution } from "../chain/command-state.ts";
import { hookContext, latestValues } from "../chain/decorate.ts";
import { logFields } from "../chain/log.ts";
import type { Scope } from "../kind.ts";
import { partsOf } from "../optional-parts.ts";
import { Rejection } from "./rejection.ts";
import { freshCopy, whole } from "./runs.ts";
import type { Given, Next } from "./workspace.ts";

/**
 * Puts the handler inside the `around` hooks of the middleware whose `before` ran. Each call of `next` starts from a copy
 * of what its middleware has made of the input and the values.
 */
export function withHooks(scope: Scope, handler: Next): Next {
  const wrap = (next: Next, key: object): Next =>
    hooksOf(key as Middleware).around
      ? whole(scope, (given, own) => callOne(scope, key as Middleware, given, (copy) => next(copy, own)))
      : next;
  return [...scope.execution.values.keys()].reduceRight(wrap, handler);
}

async function callOne(
  scope: Scope,
  middleware: Middleware,
  given: Given,
  inner: (given: Given) => Promise<unknown>,
): Promise<unknown> {
  const { execution, attempt } = scope;
  const { name, around } = hooksOf(middleware);
  let last: Promise<unknown> = Promise.resolve();
  let running = 0;
  let hasReturned = false;
  let hasSucceeded = false;
  let standing: Rejection | undefined;

  const next = async ({ ifRejected }: NextOptions = {}): Promise<unknown> => {
    if (hasReturned) throw new Error(`the middleware ${name} called next() after its "around" had ended`);
    attempt.assertNotCutShort();
    running++;
    // One at a time, since a run that the hook has stopped waiting for may yet succeed.
    const call = last.then(async () => {
      if (hasSucceeded) assertMayRepeat(execution, name);
      standing = undefined;
      const copy = await freshCopy(execution, given);
      const held = latestValues.get(execution);
      const kept = [...copy.values].map(
        ([key, value]) => [key, hasSeen(execution, middleware, key) ? held?.get(key) : value] as const,
      );
      latestValues.set(execution, new Map(kept));
      const result = await inner(copy);
      hasSucceeded = true;
      return result;
    });
    last = call.catch(() => undefined);
    try {
      return await call;
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      standing = error;
      const override = ifRejected?.(error.problem);
      if (!override) throw error;
      standing = undefined;
      return override.result;
    } finally {
      running--;
    }
  };

  try {
    const result = await around?.(hookContext(execution, middleware, given.input, given.values.get(middleware)), next);
    // Its answer would be committed without the handler's writes, or with only some of them.
    if (running > 0 && execution.operation.kind !== "query")
      throw new Error(`the middleware ${name} returned while the handler was still running; await next()`);
    attempt.assertNotCutShort();
    if (!standing) return result;
  } catch (error) {
    if (!standing) throw error;
  } finally {
    hasReturned = true;
    if (running > 0 && execution.operation.kind !== "query") attempt.cutShort(name);
  }
  throw standing;
}

function assertMayRepeat(execution: Execution, middleware: string): void {
  if (execution.operation.kind === "query") return;
  const { repeatedRuns } = partsOf(execution);
  if (repeatedRuns)
    execution.runtime.log({ level: "warn", message: repeatedRuns, ...logFields(execution), middleware });
  else
    throw new Error(
      `the middleware ${middleware} called next() again, though the handler has succeeded and would take effect twice; ` +
        "after a timeout, let the error out, and leave the retry to the caller or the queue",
    );
}

/** Whether `other` is this middleware or one outside it, and has its own `around` to hold its values. */
function hasSeen({ values }: Execution, middleware: Middleware, other: object): boolean {
  const order = [...values.keys()];
  return order.indexOf(other) <= order.indexOf(middleware) && hooksOf(other as Middleware).around !== undefined;
}
