import { takesSteps } from "../definitions/operation.ts";
import type { Draft, Receipt } from "../receipts/receipt.ts";
import { takeOn } from "../receipts/take-on.ts";
import { UnitOfWork } from "../store/unit-of-work.ts";
import { handle } from "./attempt/call-handler.ts";
import { shouldJoinQueue } from "./attempt/contention.ts";
import { addressesIn, foreseenBy, wantedBy } from "./attempt/entities.ts";
import { Fold, type Prepared } from "./attempt/fold.ts";
import { Journal, releaseClaim } from "./attempt/journal.ts";
import { rejectionByOwnAction } from "./attempt/raw-actions.ts";
import { Attempt } from "./attempt/unawaited-work.ts";
import { appendAudit, auditEntry, isAudited } from "./chain/audit.ts";
import { runChain } from "./chain/chain.ts";
import { type Arrival, createExecution, type Execution } from "./chain/command-state.ts";
import { admissionOf } from "./chain/let-in.ts";
import { logError } from "./chain/log.ts";
import { type ChainOutcome, type Handled, isHandled, isUnhandled, NOT_ITS_TURN } from "./chain/outcome.ts";
import { hasToWait, priorOutcome } from "./chain/replay.ts";
import type { Kind, Scope } from "./kind.ts";
import { partsOf } from "./optional-parts.ts";

/** Takes work from a transport through its chain and its attempts to an outcome. It never throws. */
export function runCommand(
  arrival: Arrival,
  kind: Kind,
  fold: Fold = new Fold(arrival.snapshot, 1),
): Promise<ChainOutcome> {
  const run = (given: Arrival): Promise<ChainOutcome> => runToOutcome(given, kind, fold);
  return partsOf(arrival).traced?.(arrival, run) ?? run(arrival);
}

async function runToOutcome(arrival: Arrival, kind: Kind, fold: Fold): Promise<ChainOutcome> {
  const execution = createExecution(arrival, (current) => attemptOnce(current, kind, fold));
  const outcome = await runChain(execution);
  const isUnfinished = !isHandled(outcome) && outcome.status !== "accepted";
  // A queue's function records how the attempt ended, and that releases the claim.
  if (isUnfinished && arrival.via !== "queue" && execution.stepped) await releaseClaim(execution);
  const { held } = arrival.draft;
  if (held && isHandled(outcome)) await partsOf(execution).limiting?.ended(execution, held);
  const report = (error: unknown): void => logError(execution, "a service could not be disposed", error);
  await arrival.deadline.raceCleanup(execution.services.dispose(report)).catch(report);
  return isUnhandled(outcome) ? { ...outcome, admission: admissionOf(execution, outcome) } : outcome;
}

/** Says what the attempt is known to need, and has the fold read that, prepare it and commit it. */
async function attemptOnce(execution: Execution, kind: Kind, fold: Fold): Promise<ChainOutcome> {
  const { runtime, operation, snapshot, draft, standing, attempts } = execution;
  execution.innerEntries.length = 0;
  // What its batch has read may be old by now, and an outside call cannot be taken back.
  if (attempts === 1 && takesSteps(operation)) snapshot.keepOnly(runtime.settings.receiptsTable);
  const wanted = execution.acceptFor === undefined ? wantedBy(execution) : {};
  if (execution.acceptFor === undefined && shouldJoinQueue(execution, addressesIn(wanted)))
    execution.acceptFor = runtime.now();
  const isRun = execution.acceptFor === undefined;
  const receipts = operation.kind === "query" ? [] : [runtime.receipts.address(draft.id)];
  // With no key, or nothing to run, the commit's own condition is the cheapest way to find a receipt.
  if (attempts === 1 && (standing === "unique" || !isRun)) for (const each of receipts) snapshot.assumeAbsent(each);
  const attempt = new Attempt(execution);
  const prepare = async (unit: UnitOfWork): Promise<Prepared> => {
    // The commit will require the receipt to be as it is now, or still absent. This is what makes it once.
    const stored = operation.kind === "query" ? undefined : await runtime.receipts.get(unit, draft.id);
    const scope = { execution, attempt, unit, wanted, journal: new Journal(execution, attempt, unit, stored) };
    return operation.kind === "query" ? prepareQuery(scope, kind) : prepareCommand(scope, kind, stored);
  };
  const addresses = isRun ? [...receipts, ...addressesIn(wanted)] : receipts;
  const guesses = isRun ? foreseenBy(execution) : [];
  return fold.attempt({ execution, attempt, addresses, guesses, prepare }).finally(() => attempt.end());
}

/** Goes on unless a `permit` refuses the caller. An inner command's refusal is the outermost's too. */
async function ifPermitted(scope: Scope, goOn: () => Promise<ChainOutcome>): Promise<ChainOutcome> {
  const { permitting, turnAway } = partsOf(scope.execution);
  try {
    await permitting?.(scope);
    return await goOn();
  } catch (error) {
    await turnAway?.(scope, error);
    throw error;
  }
}

/** Runs the handler, unless its caller is refused or one of its limits says `unavailable`. */
function withinLimits(scope: Scope, kind: Kind): Promise<ChainOutcome> {
  const { execution } = scope;
  const limiting = execution.operation.limits && partsOf(execution).limiting;
  const run = (): Promise<ChainOutcome> => handle(scope, kind);
  return ifPermitted(scope, limiting ? () => limiting.pass(execution, run) : run);
}

async function prepareQuery(scope: Scope, kind: Kind): Promise<Prepared> {
  const { execution, unit } = scope;
  // Its reads stay out of the commit: a query's role cannot even check an item.
  const outcome = await withinLimits({ ...scope, unit: new UnitOfWork(unit.snapshot) }, kind);
  if (isAudited(execution) && isHandled(outcome))
    execution.runtime.audit.append(unit, [auditEntry(execution, outcome)]);
  return { outcome };
}

async function prepareCommand(scope: Scope, kind: Kind, stored: Receipt | undefined): Promise<Prepared> {
  const { execution, unit, journal } = scope;
  const prior = priorOutcome(execution, stored);
  if (prior) return { outcome: prior };
  const { acceptFor } = execution;
  if (acceptFor !== undefined) return { outcome: await ifPermitted(scope, () => accept(scope, stored, acceptFor)) };
  if (await hasToWait(execution, unit, stored)) return { outcome: NOT_ITS_TURN };

  journal.assertStepsKnown();
  const settled = rejectionByOwnAction(execution) ?? skipped(execution);
  const outcome = settled ?? (await withinLimits(scope, kind));
  if (!isHandled(outcome)) return { outcome };
  appendAudit(execution, unit, auditEntry(execution, outcome));
  return { outcome, rebase: await kind.finish(scope, outcome) };
}

function skipped({
  operation: { name, ignoreOwn },
  draft: { earlier = [], path = [] },
}: Execution): Handled | undefined {
  const isOwn = ignoreOwn && [...earlier, ...path].includes(name);
  return isOwn ? { status: "succeeded", reason: "skipped: it caused this event itself" } : undefined;
}

async function accept(scope: Scope, stored: Receipt | undefined, dueAt: number): Promise<ChainOutcome> {
  const { execution, unit } = scope;
  const { runtime, operation, writer } = execution;
  const intake = { draft: { ...(execution.draft as Draft), writer }, orderBy: operation.orderBy, dueAt };
  const receipt = (await takeOn(runtime.receipts, unit, intake, stored)).receipt as Receipt;
  // An ordered command may lose the race for its place, and work that is not yet due has no one waiting.
  if (!stored && !receipt.order && dueAt <= runtime.now()) runtime.outbox?.sendAhead(receipt);
  return { status: "accepted", receipt };
}
