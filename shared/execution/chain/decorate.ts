import { hooksOf, type Middleware } from "../../definitions/middleware.ts";
import { type Execution, failureOf, logError, requestOf, type Stage } from "./execution.ts";
import type { ChainOutcome } from "./outcome.ts";

function hookContext(execution: Execution, middleware: Middleware) {
  const services = execution.services.view(hooksOf(middleware).services);
  return requestOf(execution, { input: execution.input, services, values: execution.values.get(middleware) });
}

/** A user's middleware as a stage of the chain. It runs where the handler runs, so not when a command is only queued. */
export function decorate(middleware: Middleware): Stage {
  const { name, before, after } = hooksOf(middleware);

  const finish = async (execution: Execution, outcome: ChainOutcome): Promise<void> => {
    const { status, problem, replayed = false } = outcome;
    // Middy calls `onError` even where `before` did not run.
    if (!after || !execution.values.has(middleware) || status === "accepted") return;
    try {
      const ending = { status, code: problem?.code, replayed };
      await execution.deadline.raceCleanup(Promise.resolve(after(hookContext(execution, middleware), ending)));
    } catch (error) {
      logError(execution, `the middleware ${name} failed in "after"`, error);
    }
  };

  return {
    name,
    async before({ event: execution }) {
      if (execution.acceptFor !== undefined) return;
      const values =
        before && (await execution.deadline.race(Promise.resolve(before(hookContext(execution, middleware)))));
      execution.values.set(middleware, values);
    },
    after: ({ event, response }) => response && finish(event, response),
    onError: ({ event, error }) => finish(event, failureOf(event, error)),
  };
}

/** Calls the handler through the `around` hooks of the middleware whose `before` ran. */
export function callAround(execution: Execution, handler: () => Promise<unknown>): Promise<unknown> {
  const wrap = (next: () => Promise<unknown>, key: object): (() => Promise<unknown>) => {
    const middleware = key as Middleware;
    const { around } = hooksOf(middleware);
    return around ? async () => around(hookContext(execution, middleware), next) : next;
  };
  return [...execution.values.keys()].reduceRight(wrap, handler)();
}
