import type { AuditEntry } from "../store/audit-entry.ts";
import type { Problem } from "../values/problem.ts";
import type { Tenancy } from "./provenance.ts";
import type { Claim, Draft, Ending, Held, Receipt } from "./receipt.ts";
import type { RunRecord } from "./run-record.ts";
import type { Steps } from "./work.ts";

// All that can happen to a receipt, and all that can follow from it.

/** How a definition wants its queued work tried. */
export interface DeliveryPolicy {
  readonly attempts: number;
  readonly backoffSeconds: number | readonly number[];
  readonly maxHops: number;
}

/** The stage of a workflow that an event is about. The event counts only while the run is at that turn. */
export interface AtStage {
  /** Today's name for it. */
  readonly stage: string;
  /** Undefined before the run's first commit. */
  readonly turn: number | undefined;
  /** The stage that its `onFailure` names. */
  readonly fallback?: string | undefined;
}

/** One invocation's try at queued work. */
export interface Try {
  readonly policy: DeliveryPolicy;
  /** Names the invocation in a claim. */
  readonly owner: string;
  /** The message that brought it. Work that is reached through the command before it has none. */
  readonly message: string | undefined;
  /** From 0 to 1, for the backoff. */
  readonly jitter: number;
  readonly at?: AtStage | undefined;
}

/** A try that was let run. */
export interface StartedTry extends Try {
  /** Which attempt it was, from 1. */
  readonly attempt: number;
  /** Whether it was counted before it began. */
  readonly counted: boolean;
}

export interface Cause {
  readonly problem: Problem;
  readonly reason: string;
  readonly stack?: string | undefined;
}

/** An operator's or a caller's request. `writer` lets them recognise their own write if its answer is lost. */
export interface Request {
  readonly by: string;
  readonly writer: string;
}

/** What a limit says of work that may not start: to wait until a time, or with none, in its `line`. */
export interface Hold extends Held {
  /** False if it expects to be called sooner. The sweeper then sees to its time, so that it never has two messages. */
  readonly hasMessage?: false | undefined;
  readonly until?: number | undefined;
  readonly cameAt?: number | undefined;
  /** Set if it has had its turn, and has paused its limit. It is then as old as this. */
  readonly backAt?: number | undefined;
}

type Nothing = Record<never, never>;

export interface ReceiptEvents {
  /** It has been taken on, and is to be sent. */
  accepted: { readonly draft: Draft; readonly dueAt: number };
  /** It has been taken on, and its message has come or is on its way. */
  arrived: { readonly draft: Draft };
  /** Its sender has sent failed work again. For a message that has been received before, `firstSentAt` is its time. */
  "sent-again": { readonly draft: Draft; readonly changesOrderingKey: boolean; readonly firstSentAt?: number };
  /** A trigger's entry that was invalid has been mapped again, and is valid now. */
  mapped: { readonly draft: Draft; readonly dueAt: number };
  /** A synchronous command is about to take its first step, or to finish. */
  started: { readonly draft: Draft<"command"> };

  /** A function is ready to run it until `until`. A repeat may follow a run that left no record. */
  received: Try & { readonly until: number; readonly isRepeat: boolean };
  /** It has passed its definition's checks, and acts in this tenant. */
  "let-in": Tenancy;
  /** Those checks have refused it, or have thrown and so said nothing. */
  "turned-away": { readonly isRefusal: boolean };
  stepped: {
    readonly steps: Steps;
    readonly scope?: string | undefined;
    readonly claim?: Claim;
    readonly messages?: readonly string[];
  };
  released: { readonly owner: string };
  finished: {
    readonly writer: string;
    readonly ending: Extract<Ending, { status: "succeeded" | "rejected" }>;
    readonly messages: readonly string[];
    /** Set by an invocation that will itself run the command that waits for this one. */
    readonly handsOver: boolean;
  };
  errored: StartedTry & Pick<Cause, "reason" | "stack">;
  /** The handler or its middleware said "not now". */
  postponed: StartedTry & { readonly reason: string; readonly seconds: number };
  /** The invocation that it shared ran out of time, which may be no fault of its own. */
  interrupted: StartedTry;
  /** Trying again cannot help. `audited` is false where the chain has recorded the cause, or must not. */
  refused: Cause & Pick<Try, "at"> & { readonly audited: boolean };
  "dead-lettered": Nothing;

  held: StartedTry & { readonly hold: Hold };
  /** It is to stop waiting where it does, in the line `from` or in none, and to come at this time. */
  called: { readonly from: string | undefined; readonly until: number; readonly calls: Held["calls"] };
  /** A later input has taken its place in a debounce. `owner` is set if its own try found that out. */
  replaced: { readonly owner?: string };

  /** The command after it on its key has come, and waits. */
  awaited: { readonly by: string };
  /** It has to wait for `blocker`, which may be further ahead than the command that it was accepted after. */
  parked: { readonly blocker: Receipt };
  /** The command before it has left the line, or has stopped at its front. */
  roused: { readonly by: Receipt };
  /** It needs a new message from the relay: it has none, or its own is about to be dead-lettered. */
  nudged: Nothing;
  /** It needs a message of its own: its invocation has no time to go on with it, or it follows failed work. */
  yielded: Nothing;

  /** The sweeper has sent it, or failed to, or has found it parked still. */
  resent: Nothing;
  unsent: { readonly why: "no-queue" | "refused" | "outage"; readonly reason: string };
  "left-parked": Nothing;
  /** An event's subscribers have these receipts, and the topic has not taken it. */
  delivered: { readonly messages: readonly string[] };
  published: { readonly messages?: readonly string[] };

  /** A stage has run. The first one makes the receipt a run's. */
  staged: { readonly at: AtStage; readonly writer: string; readonly messages: readonly string[] };
  /** A stage, a signal, a branch or an undo has taken a run this far. With `hasMore`, it did not all fit in the commit. */
  progressed: { readonly run: RunRecord; readonly hasMore: boolean };
  /** A run has nothing left to undo or to clear away. */
  closed: { readonly ending: Ending };
  /** A signal is being kept for the run's key. */
  signalled: Nothing;
  /** A signal is to wait until then for a run to want it. */
  kept: { readonly until: number };
  /** A signal has ended this run's wait. */
  taken: { readonly by: string };
  /** A signal had lost its place in line, and has been sent again with this id. */
  reposted: { readonly as: string };
  unused: { readonly why: string };

  cancelled: Request;
  replayed: Request;
  discarded: Request;
  /** An operator has checked its outside calls with the provider. */
  settled: Request & { readonly note: string | undefined };
  /** The run that it is an undo of has been told to go on without it. */
  skipped: Request;
  moved: Request & { readonly to: string };
  /** All that its caller sent and was told is to go. The receipt stays, so that a duplicate still has no effect. */
  erased: Nothing;
  /** Its tenant is being erased, and a message could make it again. Only its id stays, so that such a message does nothing. */
  forgotten: { readonly id: string };
}

export type ReceiptEvent = {
  [Type in keyof ReceiptEvents]: { readonly type: Type } & ReceiptEvents[Type];
}[keyof ReceiptEvents];

/** What each event does to some receipts. One that is not listed changes nothing, and its message is acknowledged. */
export type Moves<From> = {
  readonly [Type in keyof ReceiptEvents]?: (receipt: From, event: ReceiptEvents[Type], now: number) => Transition;
};

/** What must go with a receipt's write. */
export type Effect =
  /** Its writer sends its message once it has committed. */
  | "send"
  /** The write asks the relay to send what it calls for: the work, or a message for those that wait for it. */
  | "relay"
  /** Its writer tells the event's subscribers, ahead of the relay. */
  | "tell-subscribers"
  /** It is logged as failed, with the metric that the alarm watches. */
  | "alarm"
  /** Its definition's `onFailed` is sent. */
  | "follow"
  /** Its ordering key's line must not end in it. */
  | "leave-line"
  /** The command that waits for it is watched again. */
  | "rouse"
  /** The rows that hold the rest of its body are emptied. */
  | "drop-parts"
  | Pick<AuditEntry, "outcome" | "via" | "caller" | "onBehalf" | "attempts" | "code" | "reason">;

/** What to tell SQS of a message: that it is done with, or how long to wait before the next delivery. */
export type Verdict = "acknowledge" | { readonly retryInSeconds: number };

/** What follows from an event. An empty one leaves everything as it is. */
export interface Transition {
  readonly next?: Receipt;
  readonly effects?: readonly Effect[];
  /** Set if `next` holds something new that must fit as it is. Anything else is recorded however full the row. */
  readonly mustFit?: boolean;
  /** Set if `next` differs only in the sweeper's notes, which a run in progress need not notice. */
  readonly isNote?: boolean;
  /** For the message in hand. Default: acknowledge it. */
  readonly verdict?: Verdict | undefined;
  /** Set when the try may run. */
  readonly run?: Pick<StartedTry, "attempt" | "counted">;
}
