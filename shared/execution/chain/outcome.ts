import { Unavailable } from "../../definitions/middleware.ts";
import { FromTheFuture } from "../../definitions/versions.ts";
import { BLOCKED_BY_CALL, BlockedByCall, CANNOT_GO_ON, CannotGoOn } from "../../receipts/failures.ts";
import type { Receipt } from "../../receipts/receipt.ts";
import type { Hold, ReceiptEvent } from "../../receipts/receipt-events.ts";
import { RawConditionFailed } from "../../store/database.ts";
import { RetryableError } from "../../store/retryable-error.ts";
import { TooLarge } from "../../store/unit-of-work.ts";
import { CannotCarry } from "../../values/codec/json.ts";
import { describeError } from "../../values/errors/describe-error.ts";
import { NonRetryableError } from "../../values/errors/non-retryable-error.ts";
import { type Problem, problem, Refusal, summarize } from "../../values/problem.ts";
import type { FieldOf, Only } from "../../values/unions.ts";
import { OutOfTime } from "../deadline.ts";

interface Emitted {
  readonly messages?: readonly string[] | undefined;
  readonly replayed?: boolean;
}

/** What a handler has made of it. */
type Done =
  | (Emitted & {
      readonly status: "succeeded";
      /** The output as JSON. */
      readonly result?: string | undefined;
      /** The output as its schema parsed it, for an outer command. */
      readonly value?: unknown;
      /** Set if its handler was not run, to say why. */
      readonly reason?: string;
    })
  | (Emitted & { readonly status: "rejected"; readonly problem: Problem });

/** What its receipt says besides. `result-erased` is a success that can no longer be told. */
type Recorded = { readonly replayed?: boolean } & (
  | { readonly status: "accepted"; readonly receipt: Receipt }
  | { readonly status: "failed" | "cancelled" | "result-erased"; readonly problem: Problem }
);

/** It got no further. `reason` is the cause, for operators. Callers never see it. */
type Stopped = { readonly problem: Problem; readonly reason: string | undefined; readonly admission?: ReceiptEvent } & (
  | { readonly status: "invalid" | "denied"; readonly stack?: string | undefined }
  /** With `isFinal`, trying again cannot help. */
  | { readonly status: "error"; readonly stack?: string | undefined; readonly isFinal?: boolean }
  /** A queue tries again after a backoff, unless the `advice` is to wait as long as it asks, or to wait for nothing. */
  | {
      readonly status: "unavailable";
      readonly retryAfterSeconds?: number;
      readonly advice?: "postpone" | "not-its-turn";
    }
  /** A limit holds it, or has put later work in its place. */
  | { readonly status: "unavailable"; readonly hold: Hold | "replaced" }
);

type Field = FieldOf<Done | Recorded | Stopped>;
export type Handled = Only<Done, Field>;
export type Unhandled = Only<Stopped, Field>;
/** How one pass through the command chain ended. */
export type ChainOutcome = Handled | Only<Recorded, Field> | Unhandled;

export function isHandled(outcome: ChainOutcome): outcome is Handled {
  return outcome.status === "succeeded" || outcome.status === "rejected";
}

export function isUnhandled(outcome: ChainOutcome): outcome is Unhandled {
  return ["invalid", "denied", "error", "unavailable"].includes(outcome.status);
}

const INTERNAL_ERROR: Problem = problem(
  500,
  "internal-error",
  "Something went wrong. Quote the Correlation-Id when you report it.",
);

export const PARTLY_APPLIED: Problem = problem(
  500,
  "partly-applied",
  "Some steps may have taken effect. It had no Idempotency-Key, so sending it again would repeat them.",
);

/** The handler was not run: its receipt has still to be asked, or now says to wait. */
export const NOT_ITS_TURN: Unhandled = {
  status: "unavailable",
  problem: problem(503, "unavailable", "It is not its turn."),
  reason: "it is not its turn",
  advice: "not-its-turn",
};

export const CANCELLED: Only<Recorded, Field> = {
  status: "cancelled",
  problem: problem(409, "cancelled", "The command was cancelled."),
};

export function outcomeUnknown(reason: string | undefined): Unhandled {
  const detail = "It may have taken effect. Send it again with the same Idempotency-Key to find out.";
  return { status: "unavailable", problem: problem(503, "outcome-unknown", detail), reason, retryAfterSeconds: 1 };
}

/** These would only be thrown again. */
const FINAL = [FromTheFuture, NonRetryableError, CannotCarry, RawConditionFailed, TooLarge];

export function outcomeOfError(error: unknown): Unhandled {
  if (error instanceof Refusal) {
    const status = error.problem.status === 403 ? "denied" : "invalid";
    return { status, problem: error.problem, reason: summarize(error.problem) };
  }
  const reason = describeError(error);
  const unavailable = (status: number, code: string, detail: string) =>
    ({ status: "unavailable", problem: problem(status, code, detail), reason, retryAfterSeconds: 1 }) as const;
  if (error instanceof Unavailable) {
    return {
      ...unavailable(503, "unavailable", error.message),
      reason: error.askedSeconds
        ? `${reason} It asked to wait ${error.askedSeconds} s, which is cut to a day.`
        : reason,
      retryAfterSeconds: error.retryAfterSeconds,
      advice: "postpone",
    };
  }
  if (!(error instanceof RetryableError || error instanceof OutOfTime)) {
    const isFinal = FINAL.some((kind) => error instanceof kind);
    return {
      status: "error",
      problem:
        error instanceof BlockedByCall ? BLOCKED_BY_CALL : error instanceof CannotGoOn ? CANNOT_GO_ON : INTERNAL_ERROR,
      reason,
      isFinal,
    };
  }
  const kind = error instanceof RetryableError ? error.kind : "late";
  if (kind === "busy")
    return { ...unavailable(409, "in-progress", "A duplicate of this command is still running."), advice: "postpone" };
  if (kind === "unknown") return outcomeUnknown(reason);
  if (kind === "late") return unavailable(503, "timed-out", "It ran out of time. Send it again.");
  if (kind === "throttled") return unavailable(503, "throttled", "The database is busy. Send it again.");
  return unavailable(503, "conflict", "Other commands kept changing the same data. Send it again.");
}

/** The outcome on a receipt, once it has one. */
export function outcomeOfReceipt(receipt: Receipt): Exclude<ChainOutcome, Unhandled> | undefined {
  if (receipt.status === "cancelled") return CANCELLED;
  if (receipt.status === "rejected" || receipt.status === "failed")
    return { status: receipt.status, problem: receipt.problem };
  if (receipt.status !== "succeeded") return undefined;
  if (!receipt.isErased) return { status: "succeeded", result: receipt.result };
  const erased = problem(410, "result-erased", "The command succeeded, and its result has since been erased.");
  return { status: "result-erased", problem: erased };
}
