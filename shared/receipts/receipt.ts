import type { Caller } from "../definitions/access.ts";
import type { Problem } from "../values/problem.ts";
import { DAY, MINUTE } from "../values/time.ts";

/** What travels along a whole chain of commands and events. */
export interface Provenance {
  readonly tenant: string;
  readonly caller: Caller;
  readonly correlationId: string;
  readonly causationId?: string | undefined;
  /** The commands and subscribers that led here, oldest first. Its length is the hop count. */
  readonly path?: readonly string[] | undefined;
  readonly trace?: { readonly traceparent?: string | undefined; readonly xray?: string | undefined } | undefined;
}

/**
 * One row of the receipts table: a command or a subscriber's delivery, from acceptance to its outcome, or an event on
 * its way to the topic. While it is `queued` it is also the outbox row.
 */
export interface Receipt extends Provenance {
  readonly id: string;
  readonly kind: "command" | "subscriber" | "event";
  /** `running` is a synchronous command that has taken a step. `published` is an event's end. */
  readonly status: "running" | "queued" | "succeeded" | "rejected" | "failed" | "cancelled" | "published";
  readonly origin: "http" | "queue" | "handler";
  readonly acceptedAt: number;
  /** Tells a duplicate from a reused key. */
  readonly fingerprint?: string | undefined;
  /** Lets an invocation recognise a write of its own whose answer was lost. */
  readonly writer?: string | undefined;

  /** JSON as it was sent, kept until the work is done. For a message that could not be read, its whole body. */
  readonly input?: string | undefined;
  /** Marks on `input`: the types that JSON cannot say, and where its sender knew it to hold secrets. */
  readonly types?: string | undefined;
  readonly secrets?: string | undefined;
  /** How many rows beside this one hold the rest of a body that is too large for it. */
  readonly overflow?: number | undefined;
  /** Set when `input` is known to hold nothing sensitive. */
  readonly plain?: boolean | undefined;
  /** Set when `input` is a message's body rather than a command's input. */
  readonly unreadable?: boolean | undefined;
  readonly version?: number | undefined;
  /** An event's name and then its ancestors'. */
  readonly lineage?: readonly string[] | undefined;
  /** The version of each event in `lineage`. */
  readonly versions?: readonly number[] | undefined;

  readonly dueAt?: number | undefined;
  /** When the sweeper next looks at it. */
  readonly watchAt?: number | undefined;
  readonly deliveries?: number | undefined;
  readonly lastError?: string | undefined;
  /** Its place among the commands that share an ordering key. */
  readonly order?:
    | { readonly lane: string; readonly position: number; readonly after?: string | undefined }
    | undefined;
  /** The command that is waiting for this one to end. */
  readonly wake?: string | undefined;

  readonly claim?: { readonly owner: string; readonly until: number } | undefined;
  /** Each step that was begun, with its result as JSON once it has one. */
  readonly steps?: Readonly<Record<string, string | null>> | undefined;

  /** The output, as JSON. */
  readonly result?: string | undefined;
  readonly problem?: Problem | undefined;
  /** The receipts that this one gave rise to: commands and events, or an event's deliveries. */
  readonly messages?: readonly string[] | undefined;
}

/** SQS delays a message by at most this long. */
export const MAX_QUEUE_DELAY = 15 * MINUTE;
/** The furthest ahead that work can be scheduled. */
export const MAX_DELAY = 366 * DAY;

export function nameOf({ id }: Pick<Receipt, "id">): string {
  return id.slice(0, id.indexOf("."));
}

export function isPending({ status }: Receipt): boolean {
  return status === "queued" || status === "running";
}

export function provenanceOf({ tenant, caller, correlationId, causationId, path, trace }: Provenance): Provenance {
  return { tenant, caller, correlationId, causationId, path, trace };
}

/** When the sweeper should next look at queued work: before SQS can take it, or else after a wait that doubles. */
export function nextLook(dueAt: number, now: number): number {
  if (dueAt - now > MAX_QUEUE_DELAY) return dueAt - 10 * MINUTE;
  return Math.max(now, dueAt) + Math.min(Math.max(now - dueAt, MINUTE), 15 * MINUTE);
}

export function queued(receipt: Receipt, now: number, dueAt: number = now): Receipt {
  return { ...receipt, status: "queued", dueAt, watchAt: nextLook(dueAt, now) };
}

/** Set aside for an operator. It keeps its input and steps, which a replay needs. */
export function failed(receipt: Receipt, now: number, problem: Problem, lastError: string): Receipt {
  return { ...receipt, status: "failed", watchAt: now, problem, lastError, claim: undefined };
}

/** Ended for good. The input and the steps' results go, and every sensitive value with them. */
export function ended(
  receipt: Receipt,
  ending: Pick<Receipt, "status" | "result" | "problem" | "messages" | "writer">,
): Receipt {
  const { id, kind, origin, acceptedAt, fingerprint, lineage, order, wake, messages } = receipt;
  return {
    id,
    kind,
    origin,
    acceptedAt,
    fingerprint,
    lineage,
    order,
    wake,
    messages,
    ...provenanceOf(receipt),
    ...ending,
  };
}
