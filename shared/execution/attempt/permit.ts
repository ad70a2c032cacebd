import { readOnly } from "../../definitions/entity.ts";
import { hooksOf, isPermit, type Middleware } from "../../definitions/middleware.ts";
import { middlewareOf } from "../../definitions/operation.ts";
import { RetryableError } from "../../store/retryable-error.ts";
import { UnitOfWork } from "../../store/unit-of-work.ts";
import { NonRetryableError } from "../../values/errors/non-retryable-error.ts";
import { isPlainObject, mapValues } from "../../values/json-value.ts";
import { Refusal } from "../../values/problem.ts";
import type { Execution } from "../chain/command-state.ts";
import { hookContext } from "../chain/decorate.ts";
import { LET_IN } from "../chain/let-in.ts";
import type { Scope } from "../kind.ts";
import { transactionView } from "./entities.ts";
import { Workspace } from "./workspace.ts";

// Permissions from data. They are asked in every attempt, ahead of the limits and of every `around`, so that a caller who
// is refused uses up no turn, and no hook can answer in the refusal's place.

/** Throws unless every `permit` of the work lets its caller in. What they read joins the scope's commit. */
export async function permitting(scope: Scope): Promise<void> {
  await askAll(scope).catch(async (error: unknown) => {
    if (error instanceof Refusal) await assertNoDuplicate(scope);
    throw error;
  });
}

async function askAll(scope: Scope): Promise<void> {
  const { execution, unit, journal } = scope;
  const { outermost, operation, acceptFor, draft } = execution;
  // A sequence commits step by step, so it is each step's commit that must rest on the sequence's permission.
  if (outermost?.operation.sequence && draft.causationId === outermost.draft.id) await ask(outermost, scope, unit);
  if (permitsOf(execution).length === 0) return;
  // It is asked again when it runs, or in each step.
  const isAhead = acceptFor !== undefined || operation.sequence;
  execution.isLetIn = false;
  // A sequence that has begun tells its caller how far it got.
  if (!(operation.sequence && journal.receipt?.steps))
    await ask(execution, scope, isAhead ? new UnitOfWork(unit.snapshot) : unit);
  await LET_IN.before?.({ event: execution });
}

function permitsOf({ operation, runtime }: Execution): Middleware[] {
  return middlewareOf(operation, runtime.pipeline).filter(isPermit);
}

async function ask(execution: Execution, { attempt, now }: Scope, unit: UnitOfWork): Promise<void> {
  const { operation, runtime, inputCopier, stage } = execution;
  for (const middleware of permitsOf(execution)) {
    const { name, uses = {}, permit } = hooksOf(middleware);
    const workspace = new Workspace(execution, attempt, unit);
    workspace.now = now ?? runtime.now();
    const reader = { ...execution, operation: { ...operation, uses: mapValues(uses, readOnly) } };
    const context = Object.assign(
      hookContext(execution, middleware, await inputCopier.copy(execution.input), undefined),
      {
        tx: transactionView(reader, workspace),
        stage,
      },
    );
    const answer = await workspace.run(() => permit?.(context as never));
    if (!answer) throw new Refusal(403, "forbidden", `The caller did not pass the check "${name}".`);
    // An empty list would let everyone in.
    if (answer !== true && !isPlainObject(answer))
      throw new NonRetryableError(`the middleware ${name}: "permit" must return a plain object, true or false`);
    execution.values.set(middleware, answer);
  }
}

/** Accepting takes the receipt to be absent, and a duplicate is owed its first answer. */
async function assertNoDuplicate({ execution, journal }: Scope): Promise<void> {
  const { runtime, snapshot, draft, acceptFor, standing } = execution;
  if (acceptFor === undefined || standing !== "repeatable" || journal.receipt) return;
  snapshot.forget(runtime.receipts.address(draft.id));
  if (await runtime.receipts.look(snapshot, draft.id)) throw new RetryableError("conflict");
}
