import type { Receipt } from "../../receipts/receipt.ts";
import { decodeReceipt } from "../../receipts/receipt-item.ts";
import type { AuditEntry } from "../../store/audit-entry.ts";
import { Conflict } from "../../store/database.ts";
import { withRetries } from "../../store/retryable-error.ts";
import { UnitOfWork } from "../../store/unit-of-work.ts";
import { BY_OUTCOME, metrics } from "../../values/log-line.ts";
import { brief, cleanProblem } from "../../values/problem.ts";
import { redactInput } from "../../values/secrets/redact.ts";
import { forCaller, hasAnswer } from "./answers.ts";
import { appendEntries } from "./audit-rows.ts";
import { type ChainMiddleware, type Execution, failureOf } from "./command-state.ts";
import { logError, logFields } from "./log.ts";
import { CANCELLED, type ChainOutcome, type Unhandled } from "./outcome.ts";

/** Leaves room in a 400 KB item. Only redaction can make an input this long. */
const MAX_SHOWN_BYTES = 350 * 1024;

const TIMES = { Duration: "Milliseconds", Attempts: "Count" } as const;
const METRICS = [BY_OUTCOME, metrics([["service", "name"]], TIMES)];
const QUEUE_METRICS = [BY_OUTCOME, metrics([["service", "name"]], { ...TIMES, QueueAge: "Milliseconds" })];

const shownInputs = new WeakMap<Execution, string>();

/** The input as the audit shows it. */
export function shownInput(execution: Execution): string | undefined {
  const { shownAs = shownInputs.get(execution) } = execution.payload;
  return shownAs ?? undefined;
}

/**
 * Logs every outcome, and audits those that have no commit to carry their entry.
 * It is outermost, so its `onError` runs last and turns any error into an outcome.
 */
export function audit(): ChainMiddleware {
  return {
    name: "audit",
    before({ event: execution }) {
      const { payload, secrets } = execution;
      payload.inheritSecrets?.(secrets);
      const shown = redactInput(payload.schema, payload.json, secrets, payload.from === "caller");
      shownInputs.set(execution, Buffer.byteLength(shown) > MAX_SHOWN_BYTES ? abridged(shown) : shown);
    },
    after({ event: execution, response }) {
      if (response) observe(execution, response);
    },
    async onError(request) {
      const { event: execution, error } = request;
      const { runtime, secrets } = execution;
      const failure = request.response ?? withoutSecrets(execution, failureOf(execution, error));
      const outcome = failure.status === "error" ? { ...failure, stack: runtime.stackOf(error, secrets) } : failure;
      observe(execution, outcome);
      const refused = outcome.status === "invalid" || outcome.status === "denied";
      // Retry and commit belong to the outermost command, so an inner one lets its errors through.
      if (execution.via === "run" && !refused) return;
      const needsEntry = execution.via !== "run" && !request.response && outcome.status !== "invalid";
      request.response = needsEntry && !(await auditAlone(execution, outcome)) ? CANCELLED : outcome;
    },
  };
}

/** Long JSON becomes a JSON string that holds its start. */
function abridged(json: string): string {
  return brief(json) === json ? json : JSON.stringify(brief(json));
}

export function auditEntry(execution: Execution, outcome: ChainOutcome): AuditEntry {
  const { operation, draft, via, retries, outermost = execution } = execution;
  return {
    id: draft.id,
    name: operation.name,
    stage: execution.stage,
    outcome: outcome.status as AuditEntry["outcome"],
    code: outcome.problem?.code,
    reason: outcome.reason,
    stack: outcome.stack,
    caller: draft.caller.id,
    onBehalf: outermost.isLaterStage || outermost.draft.causationId !== undefined || undefined,
    tenant: draft.tenant,
    callerTenant: draft.callerTenant,
    // A caller who is not let in must not be able to fill the table.
    input: outcome.status === "denied" ? abridged(shownInput(execution) ?? "") : shownInput(execution),
    at: execution.startedAt,
    durationMs: Math.round(performance.now() - execution.startedMs),
    attempts: execution.attempts,
    retries: retries.length > 0 ? retries.slice(0, 10).map(({ kind }) => kind) : undefined,
    via,
    correlationId: draft.correlationId,
    causationId: draft.causationId,
    messages: outcome.messages?.length ? outcome.messages : undefined,
  };
}

/** Marks the inner commands from position `from` on as undone. */
export function rollBack(innerEntries: AuditEntry[], from: number): void {
  for (const [position, entry] of innerEntries.entries()) {
    if (position >= from && entry.outcome === "succeeded")
      innerEntries[position] = { ...entry, outcome: "rolled-back", messages: undefined };
  }
}

/** Moves the entries of inner commands into a commit, with the outermost's if it ends there. */
export function appendAudit(execution: Execution, unit: UnitOfWork, own?: AuditEntry): void {
  appendEntries(execution, unit, [...execution.innerEntries.splice(0), ...(own ? [own] : [])]);
}

export function isAudited({ operation }: Execution): boolean {
  return operation.kind !== "query" || operation.audit === true;
}

function observe(execution: Execution, outcome: ChainOutcome): void {
  const { runtime, draft, via, startedAt } = execution;
  if (via === "run") {
    if (outcome.status !== "invalid") execution.innerEntries.push(auditEntry(execution, outcome));
    return;
  }
  runtime.log({
    level: outcome.status === "error" ? "error" : outcome.status === "unavailable" && !outcome.hold ? "warn" : "info",
    message: "handled",
    ...logFields(execution),
    via,
    outcome: outcome.replayed ? "replayed" : outcome.status,
    code: outcome.problem?.code,
    reason: outcome.reason,
    stack: outcome.stack,
    Count: 1,
    Duration: Math.round((performance.now() - execution.startedMs) * 10) / 10,
    Attempts: execution.attempts,
    QueueAge: via === "queue" ? Math.max(0, startedAt - (draft.dueAt ?? draft.acceptedAt)) : undefined,
    metrics: via === "queue" ? QUEUE_METRICS : METRICS,
  });
}

function withoutSecrets(execution: Execution, outcome: Unhandled): Unhandled {
  const { problem, reason } = outcome;
  const forWatchers = (text: string): string => execution.secrets.scrub(text);
  const clean = hasAnswer(execution) ? (text: string): string => forCaller(execution, text) : forWatchers;
  return { ...outcome, problem: cleanProblem(problem, clean), reason: reason && brief(forWatchers(reason)) };
}

/** Whether an operator has erased it since it was let run. A request that has succeeded may only have shown a secret. */
export function isErased({ standing, via }: Execution, stored: Receipt | undefined): boolean {
  if (!stored) return standing === "stored";
  return stored.isErased === true && (via !== "http" || stored.status === "cancelled");
}

/** Writes the entry of an attempt that has committed nothing. Resolves to false if the work has been erased, and so has none. */
async function auditAlone(execution: Execution, outcome: ChainOutcome): Promise<boolean> {
  if (!isAudited(execution)) return true;
  const { runtime, deadline, snapshot, innerEntries, via } = execution;
  const [unit, address] = [new UnitOfWork(snapshot), runtime.receipts.address(execution.draft.id)];
  const commit = async (): Promise<boolean> => {
    // The entry holds the input, so it too rests on the receipt.
    if (via === "queue" || execution.stepped) {
      const item = await snapshot.read(address);
      if (isErased(execution, item && decodeReceipt(item))) return false;
      unit.accept(address, item);
      await unit.get(address);
    }
    await unit.commit().catch((error: unknown) => {
      // Only an earlier try can have taken the entry's keys.
      if (!(error instanceof Conflict && error.fresh.some(([{ table }]) => table !== address.table))) throw error;
    });
    return true;
  };
  try {
    // After a commit in doubt, no one can say that the inner commands were undone.
    if (execution.doubtful) innerEntries.length = 0;
    rollBack(innerEntries, 0);
    const [entry, withInner] = [auditEntry(execution, outcome), unit.child()];
    appendAudit(execution, withInner, entry);
    if (withInner.fits(undefined, 1, 0)) withInner.keep();
    else runtime.audit.append(unit, [entry]);
    return await deadline.raceCleanup(withRetries({ attempts: 4, withinMs: 1000 }, commit));
  } catch (error) {
    logError(execution, "the audit entry could not be written", error);
    return true;
  }
}
