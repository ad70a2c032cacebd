import type { ZodType } from "zod";
import type { Operation } from "../../definitions/operation.ts";
import type { Request } from "../../definitions/request.ts";
import type { Receipt } from "../../receipts/receipt.ts";
import type { AuditEntry } from "../../store/audit-entry.ts";
import type { Snapshot } from "../../store/snapshot.ts";
import { uniqueToken } from "../../values/ids.ts";
import { describeError } from "../../values/log-line.ts";
import { scrubber } from "../../values/sensitive.ts";
import type { Deadline } from "../deadline.ts";
import type { Runtime } from "../runtime.ts";
import type { ServiceScope } from "../services.ts";
import { type ChainOutcome, outcomeOfError, PARTLY_APPLIED } from "./outcome.ts";

/** What a transport knows of a command when it hands it to the chain. */
export interface Arrival {
  readonly runtime: Runtime;
  readonly operation: Operation;
  readonly deadline: Deadline;
  readonly snapshot: Snapshot;
  readonly via: "http" | "queue" | "run";
  /** Its id and provenance, and what to store if it has no receipt yet. */
  readonly draft: Receipt;
  /** Whether its id may have been seen before. */
  readonly keyed: boolean;
  readonly startedAt: number;
  readonly schema: ZodType | undefined;
  /** The input as JSON values, before validation. */
  readonly raw: unknown;
  /** For a subscriber, what the event has besides its data. */
  readonly event?: { readonly name: string; readonly publishedAs: string; readonly at: Date };
  /** Set when the command is to be queued rather than run. */
  readonly acceptFor?: number | undefined;
}

/** One command on its way through the chain. This is the `event` of the Middy chain. */
export interface Execution extends Arrival {
  readonly startedMs: number;
  /** Marks what this execution writes. */
  readonly writer: string;
  /** These three are shared with inner commands. */
  readonly services: ServiceScope;
  readonly secrets: Set<string>;
  readonly trail: AuditEntry[];
  /** What steps returned, kept here in case recording it fails. */
  readonly stepResults: Map<string, string>;
  readonly retries: string[];
  attempts: number;
  /** Whether a commit got no clear answer. */
  doubtful: boolean;
  /** Whether it has begun a step, which stays done whatever follows. */
  stepped?: boolean;
  /** The input as the audit shows it. */
  shown?: string | undefined;
  /** The validated input, or a subscriber's event. */
  input?: unknown;
  /** What each middleware's `before` returned, in the order they ran. */
  readonly values: Map<object, unknown>;
  /** What the end of the chain calls. The retry middleware wraps it. */
  attempt: () => Promise<ChainOutcome>;
}

/** Every middleware of the command chain has this shape. */
export interface Stage {
  readonly name: string;
  readonly before?: (request: ChainRequest) => void | Promise<void>;
  readonly after?: (request: ChainRequest) => void | Promise<void>;
  readonly onError?: (request: ChainRequest) => void | Promise<void>;
}

export interface ChainRequest {
  readonly event: Execution;
  readonly error?: unknown;
  response?: ChainOutcome | undefined;
}

export function createExecution(
  arrival: Arrival,
  attempt: (execution: Execution) => Promise<ChainOutcome>,
  outer?: Execution,
): Execution {
  const execution: Execution = {
    ...arrival,
    startedMs: performance.now(),
    writer: outer?.writer ?? uniqueToken(),
    services: outer?.services ?? arrival.runtime.services.forCommand(),
    secrets: outer?.secrets ?? new Set(),
    trail: outer?.trail ?? [],
    stepResults: outer?.stepResults ?? new Map(),
    retries: [],
    attempts: 0,
    doubtful: false,
    values: new Map(),
    attempt: () => {
      execution.attempts++;
      return attempt(execution);
    },
  };
  return execution;
}

/** The outcome of an error. With no key, sending again would repeat any step that was taken, so it is not invited. */
export function failureOf({ doubtful, stepped, keyed }: Execution, error: unknown): ChainOutcome {
  const outcome = outcomeOfError(error, doubtful);
  return stepped && !keyed ? { status: "error", problem: PARTLY_APPLIED, reason: outcome.reason } : outcome;
}

/** The fields that tie a log line to its command. */
export function logFields({ operation, draft }: Execution): Record<string, unknown> {
  const { id, tenant, caller, correlationId, causationId, trace } = draft;
  return {
    name: operation.name,
    id,
    tenant,
    caller: caller.id,
    correlationId,
    causationId,
    traceparent: trace?.traceparent,
  };
}

export function logError(execution: Execution, message: string, error: unknown): void {
  const reason = scrubber(execution.secrets)(describeError(error));
  execution.runtime.log({ level: "error", message, ...logFields(execution), reason });
}

/** What user code is told about an execution, with `extras` beside it. */
export function requestOf<Extras extends object>(execution: Execution, extras: Extras): Request & Extras {
  const { runtime, operation, draft, deadline, secrets } = execution;
  const log: Request["log"] = (message, fields) => {
    const scrub = scrubber(secrets);
    const clean = (_key: string, value: unknown): unknown => {
      if (typeof value === "number") return secrets.has(String(value)) ? scrub(String(value)) : value;
      const text = value instanceof Error ? describeError(value) : typeof value === "bigint" ? String(value) : value;
      return typeof text === "string" ? scrub(text) : text;
    };
    const data: unknown = fields && JSON.parse(JSON.stringify(fields, clean));
    runtime.log({ level: "info", message: scrub(message), ...logFields(execution), data });
  };
  return {
    id: draft.id,
    name: operation.name,
    caller: draft.caller,
    tenant: draft.tenant,
    correlationId: draft.correlationId,
    causationId: draft.causationId,
    now: new Date(runtime.now()),
    get signal(): AbortSignal {
      return deadline.signal;
    },
    log,
    ...extras,
  };
}
