import { hooksOf, type Middleware, type NextOptions } from "../../definitions/middleware.ts";
import { copyData } from "../../values/copy.ts";
import { isPlainObject } from "../../values/json-value.ts";
import { rollBack } from "../chain/audit.ts";
import type { Execution } from "../chain/command-state.ts";
import { hookContext, latestValues } from "../chain/decorate.ts";
import { logFields } from "../chain/log.ts";
import type { Scope } from "../kind.ts";
import { partsOf } from "../optional-parts.ts";
import { Rejection } from "./rejection.ts";
import type { Workspace } from "./workspace.ts";

/** What user code is given that it can change. */
export interface Given {
  readonly input: unknown;
  /** What each middleware's `before` returned. */
  readonly values: ReadonlyMap<object, unknown>;
}

/** The writes and messages of the runs that have succeeded. */
export type Kept = Pick<Workspace, "unit" | "messages">;

/** A run of the handler, or of a hook with all that is inside it. */
type Next = (given: Given, kept: Kept) => Promise<unknown>;

/**
 * Calls the handler through the `around` hooks of the middleware whose `before` ran. Each attempt starts from its own
 * copy of the input and the values, and each call of `next` from a copy of what its middleware has made of them.
 */
export async function callAround(scope: Scope, kept: Kept, handler: Next): Promise<unknown> {
  const { execution } = scope;
  const wrap = (next: Next, key: object): Next =>
    hooksOf(key as Middleware).around
      ? whole(scope, (given, own) => callOne(scope, key as Middleware, given, (copy) => next(copy, own)))
      : next;
  const given = await freshCopy(execution, execution);
  latestValues.set(execution, given.values);
  return [...execution.values.keys()].reduceRight(wrap, whole(scope, handler))(given, kept);
}

/** A hook may call `next` again, or answer in its place after it fails, so all that is inside it is kept or dropped whole. */
function whole({ execution, journal }: Scope, inner: Next): Next {
  return async (given, kept) => {
    const own: Kept = { unit: kept.unit.child(), messages: [] };
    const firstEntry = execution.innerEntries.length;
    const reachedBefore = new Set(journal.reached);
    try {
      const returned = await inner(given, own);
      own.unit.keep();
      kept.messages.push(...own.messages);
      return returned;
    } catch (error) {
      own.unit.keepReads();
      if (!(error instanceof Rejection)) journal.reopen(execution, reachedBefore);
      rollBack(execution.innerEntries, firstEntry);
      throw error;
    }
  };
}

async function freshCopy(execution: Execution, { input, values }: Given): Promise<Given> {
  // An object with methods is a service in all but name, and a copy would be cut off from its state.
  const isShared = (value: object): boolean =>
    execution.services.holds(value) ||
    (isPlainObject(value) && Object.values(value).some((member) => typeof member === "function"));
  const copy = (value: unknown): unknown =>
    copyData(value, undefined, (each) => (each === value ? execution.services.holds(each) : isShared(each)));
  return {
    input: await execution.inputCopier.copy(input),
    values: new Map([...values].map(([middleware, value]) => [middleware, copy(value)])),
  };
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
      attempt.assertNotCutShort();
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
