import type { Operation } from "../../definitions/operation.ts";
import type { Span } from "../../definitions/tracing.ts";
import type { Work } from "../../receipts/receipt.ts";
import type { AuditEntry } from "../../store/audit-entry.ts";
import type { RetryableError } from "../../store/retryable-error.ts";
import type { Snapshot } from "../../store/snapshot.ts";
import { Secrets } from "../../values/secrets/secrets.ts";
import type { Runtime } from "../create-runtime.ts";
import type { Deadline } from "../deadline.ts";
import type { ServiceScope } from "../services.ts";
import { InputCopier } from "./input-copier.ts";
import { type ChainOutcome, outcomeOfError, outcomeUnknown, PARTLY_APPLIED, type Unhandled } from "./outcome.ts";
import { type Payload, parseInput } from "./payload.ts";

/** What a transport knows of a command when it hands it to the chain. */
export interface Arrival {
  readonly runtime: Runtime;
  readonly operation: Operation;
  readonly deadline: Deadline;
  readonly snapshot: Snapshot;
  readonly via: "http" | "queue" | "run";
  /** Its receipt as it was read, or what to store if it has none yet. */
  readonly draft: Work;
  /**
   * What is known of its receipt.
   * - `unique`: its id is new, so any receipt is its own.
   * - `repeatable`: its id may have been seen before.
   * - `unasked`: likewise, and if it has a receipt that is unfinished, that has not said that it may run.
   * - `stored`: only its receipt has the work. If that has gone, it was erased, and the work must leave nothing.
   */
  readonly standing: "unique" | "repeatable" | "unasked" | "stored";
  /** Marks what it writes, and names it in a claim. */
  readonly writer: string;
  readonly startedAt: number;
  readonly payload: Payload;
  /** For the log and the audit, a workflow's stage. */
  readonly stage?: string | undefined;
  /** For the audit, whether a stage has come before it. Its name cannot say, since a run may come back to its first. */
  readonly isLaterStage?: boolean | undefined;
  readonly span?: Span | undefined;
  /** Set when the command is to be queued rather than run. */
  readonly acceptFor?: number | undefined;
}

/** One command on its way through the chain. This is the `event` of the Middy chain. A feature keeps its own with `perCommand`. */
export interface Execution extends Arrival {
  /** Its tenant changes if the definition takes that from its input, and is the same in every attempt. */
  draft: Work;
  /** It is set on the way if a command that keeps losing is to join its queue. */
  acceptFor?: number | undefined;
  /** The outermost command, if this is an inner one. */
  readonly outermost: Execution | undefined;
  readonly startedMs: number;
  /** These three are shared with inner commands. */
  readonly services: ServiceScope;
  readonly secrets: Secrets;
  readonly innerEntries: AuditEntry[];
  /** Why each attempt but the latest was made again. */
  readonly retries: RetryableError[];
  attempts: number;
  /** Whether a commit got no clear answer. */
  doubtful: boolean;
  /** Whether it has begun a step, which stays done whatever follows. */
  stepped: boolean;
  /** Whether it has passed every check of its caller and its input. */
  isLetIn: boolean;
  /** The validated input, or a subscriber's event. Handlers get copies. */
  input: unknown;
  readonly inputCopier: InputCopier;
  /** What each middleware's `before` returned, in the order they ran. */
  readonly values: Map<object, unknown>;
  /** What the end of the chain calls. The retry middleware wraps it. */
  attempt: () => Promise<ChainOutcome>;
}

/** State of a module's own, which lasts through a command's attempts and is shared with its inner commands. */
export function perCommand<State extends object>(
  make: (outermost: Execution) => State,
): (execution: Execution) => State {
  const states = new WeakMap<Execution, State>();
  return (execution) => {
    const outermost = execution.outermost ?? execution;
    if (!states.has(outermost)) states.set(outermost, make(outermost));
    return states.get(outermost) as State;
  };
}

/** Every middleware of the command chain has this shape. */
export interface ChainMiddleware {
  /** As `onceward list` shows it. One that only keeps a note has none. */
  readonly name?: string;
  readonly before?: (request: ChainRequest) => void | Promise<void>;
  readonly after?: (request: ChainRequest) => void | Promise<void>;
  readonly onError?: (request: ChainRequest) => void | Promise<void>;
}

export interface ChainRequest {
  readonly event: Execution;
  error?: unknown;
  response?: ChainOutcome | undefined;
}

export function createExecution(
  arrival: Arrival,
  attempt: (execution: Execution) => Promise<ChainOutcome>,
  outer?: Execution,
): Execution {
  const execution: Execution = {
    ...arrival,
    outermost: outer?.outermost ?? outer,
    startedMs: performance.now(),
    services: outer?.services ?? arrival.runtime.services.forCommand(),
    secrets: outer?.secrets ?? new Secrets(arrival.runtime.secretCache.known),
    innerEntries: outer?.innerEntries ?? [],
    retries: [],
    attempts: 0,
    doubtful: false,
    stepped: false,
    isLetIn: false,
    input: undefined,
    inputCopier: new InputCopier(() => parseInput(arrival.payload)),
    values: new Map(),
    attempt: () => {
      execution.attempts++;
      return attempt(execution);
    },
  };
  return execution;
}

/** The outcome of an error. With no key, sending again would repeat any step that was taken, so it is not invited. */
export function failureOf({ doubtful, stepped, standing, via }: Execution, error: unknown): Unhandled {
  const outcome = outcomeOfError(error);
  const { reason } = outcome;
  if (stepped && standing === "unique") return { status: "error", problem: PARTLY_APPLIED, reason };
  // Whatever went wrong afterwards, the commit that got no answer may have landed. A queue finds out by itself.
  return doubtful && via === "http" && outcome.problem.code !== "in-progress" ? outcomeUnknown(reason) : outcome;
}
