import { copyData } from "../../values/copy.ts";
import { isPlainObject } from "../../values/json-value.ts";
import { rollBack } from "../chain/audit.ts";
import type { Execution } from "../chain/command-state.ts";
import { latestValues } from "../chain/decorate.ts";
import type { Scope } from "../kind.ts";
import { partsOf } from "../optional-parts.ts";
import { Rejection } from "./rejection.ts";
import type { Given, Kept, Next } from "./workspace.ts";

/** Calls the handler, through any `around` hooks. Each attempt starts from its own copy of the input and the values. */
export async function callFresh(scope: Scope, kept: Kept, handler: Next): Promise<unknown> {
  const { execution } = scope;
  const given = await freshCopy(execution, execution);
  latestValues.set(execution, given.values);
  const run = whole(scope, handler);
  return (partsOf(execution).withHooks?.(scope, run) ?? run)(given, kept);
}

/** A hook may call `next` again, or answer in its place after it fails, so all that is inside it is kept or dropped whole. */
export function whole({ execution, journal }: Scope, inner: Next): Next {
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

export async function freshCopy(execution: Execution, { input, values }: Given): Promise<Given> {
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
