import { arrivalOf } from "../../receipts/envelope.ts";
import type { Receipt } from "../../receipts/receipt.ts";
import type { ReceiptEvent } from "../../receipts/receipt-events.ts";
import type { UnitOfWork } from "../../store/unit-of-work.ts";
import { canonicalJson, own } from "../../values/json-value.ts";
import { type Execution, logError } from "../chain/command-state.ts";
import type { ChainOutcome } from "../chain/outcome.ts";
import { Calls } from "./calls.ts";
import { commitInTime } from "./commit.ts";
import type { Attempt } from "./unawaited-work.ts";

/**
 * The steps of one attempt, kept on the outermost command's receipt. The final commit and a cancel check that same
 * row, so neither can slip past a call that has begun.
 */
export class Journal {
  readonly calls: Calls = new Calls(() => this.#receipt?.steps ?? {});
  readonly #root: Execution;
  readonly #attempt: Attempt;
  /** The attempt's unit, which holds the revision of the receipt that the attempt has seen. */
  readonly #unit: UnitOfWork;
  #receipt: Receipt | undefined;

  constructor(root: Execution, attempt: Attempt, unit: UnitOfWork, stored: Receipt | undefined) {
    this.#root = root;
    this.#attempt = attempt;
    this.#unit = unit;
    this.#receipt = stored;
  }

  /** Undefined if the step has not begun, and null if it has no result yet. */
  entry(key: string): string | null | undefined {
    return own(this.#receipt?.steps, key);
  }

  /** Records outside calls, under a claim that lasts until this invocation must have ended. */
  claim(steps: Readonly<Record<string, string | null>>): Promise<void> {
    const { runtime, writer, deadline } = this.#root;
    const claim = { owner: writer, until: deadline.claimUntil(runtime.now()) };
    return this.#write(this.#unit.child(), { type: "stepped", steps, claim });
  }

  /** Commits one command of a sequence ahead of the attempt, with all that `unit`, a descendant of the attempt's, holds. */
  commitStep(unit: UnitOfWork, key: string, outcome: string, messages: readonly string[]): Promise<void> {
    this.#attempt.assertSound();
    return this.#write(unit, { type: "stepped", steps: { [key]: outcome }, messages });
  }

  /** Puts the command's end into `unit`, which is the attempt's or the transaction that it has joined. */
  finish(unit: UnitOfWork, { status, result, problem, messages = [] }: ChainOutcome): void {
    const { writer, via } = this.#root;
    const ending = problem && status === "rejected" ? { status, problem } : { status: "succeeded" as const, result };
    this.#apply(unit, { type: "finished", ending, writer, messages, handsOver: via === "queue" });
  }

  /**
   * Whether a receipt that has changed since it was read still calls for this very run: a copy of the message has been
   * counted, or a later command has come to wait. If so, it is the one that `finish` starts from.
   */
  adopt(latest: Receipt | undefined): boolean {
    const { fingerprint, input, steps } = this.#receipt ?? this.#root.draft;
    const isSameWork = latest?.status === "queued" && latest.fingerprint === fingerprint && latest.input === input;
    if (!isSameWork || canonicalJson(latest.steps ?? {}) !== canonicalJson(steps ?? {})) return false;
    this.#receipt = latest;
    return true;
  }

  #apply(unit: UnitOfWork, event: ReceiptEvent): Receipt | undefined {
    const { runtime, draft, via } = this.#root;
    const start: ReceiptEvent[] = this.#receipt
      ? []
      : [via === "queue" ? arrivalOf(draft) : { type: "started", draft }];
    // It may have been queued before its input was asked for its tenant.
    const current = this.#receipt && { ...this.#receipt, tenant: draft.tenant, callerTenant: draft.callerTenant };
    const { next } = runtime.receipts.apply(unit, current, [...start, event]);
    // Writes that went without their receipt could be made again.
    if (!next) throw new Error(`the receipt ${draft.id} has no status that a run can change`);
    return next;
  }

  async #write(unit: UnitOfWork, event: ReceiptEvent): Promise<void> {
    const next = this.#apply(unit, event);
    this.#root.stepped = true;
    await commitInTime([this.#root], unit);
    this.#receipt = next;
  }
}

/** Lets a duplicate go ahead at once after a failure. If this cannot be written, the claim expires by itself. */
export async function releaseClaim(execution: Execution): Promise<void> {
  const { runtime, draft, writer, deadline } = execution;
  await deadline
    .raceCleanup(runtime.receipts.change(draft.id, { type: "released", owner: writer }))
    .catch((error: unknown) => logError(execution, "the claim could not be released", error));
}
