import { withInner } from "../../definitions/operation.ts";
import { needsNoScope } from "../../legacy/tokens.ts";
import { BlockedByCall } from "../../receipts/failures.ts";
import { callersOf, callsIn, namingCalls, tokenFor } from "../../receipts/outside-calls.ts";
import { type Draft, draftOf, type Receipt, type Work } from "../../receipts/receipt.ts";
import type { ReceiptEvent, ReceiptEvents } from "../../receipts/receipt-events.ts";
import { decodeReceipt } from "../../receipts/receipt-item.ts";
import type { OutsideCall } from "../../receipts/run-record.ts";
import { arrivalOf } from "../../receipts/take-on.ts";
import type { Steps } from "../../receipts/work.ts";
import { addressId } from "../../store/database.ts";
import type { UnitOfWork } from "../../store/unit-of-work.ts";
import { TooLarge } from "../../store/unit-of-work.ts";
import { NonRetryableError } from "../../values/errors/non-retryable-error.ts";
import { canonicalJson, own } from "../../values/json-value.ts";
import type { Execution } from "../chain/command-state.ts";
import { letIn } from "../chain/let-in.ts";
import { logError } from "../chain/log.ts";
import { commitInTime } from "./commit.ts";
import type { Rebase } from "./fold.ts";
import type { Attempt } from "./unawaited-work.ts";

/**
 * The steps of one attempt, kept on the outermost command's receipt. The final commit and a cancel check that same
 * row, so neither can slip past a call that has begun.
 */
export class Journal {
  /** The keys of the steps that this attempt has run, or of which it has asked whether they had started. */
  readonly reached: Set<string> = new Set();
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

  /** As this attempt has read it, or last written it. */
  get receipt(): Receipt | undefined {
    return this.#receipt;
  }

  /** What has happened to the receipt that is not yet stored. It goes with the next change. */
  get given(): ReceiptEvent[] {
    const [{ via }, draft] = [this.#root, this.#root.draft as Draft<"command">];
    if (this.#receipt) return [letIn(this.#root)];
    return [via === "queue" ? arrivalOf(draftOf(draft)) : { type: "started", draft }, letIn(this.#root)];
  }

  get steps(): Steps {
    return this.#receipt?.steps ?? {};
  }

  get hasScope(): boolean {
    return this.#scope !== undefined;
  }

  /** The provider's idempotency key for a step of this command, or of one of its inner commands. */
  tokenOf({ tenant, id }: Work, step: string): string {
    return tokenFor(this.#scope, tenant, id, step);
  }

  /** The calls that earlier attempts began, and that this one has not reached so far. */
  get open(): OutsideCall[] {
    const receipt = this.#receipt;
    return (receipt?.steps ?? receipt?.run?.left) ? callsIn(receipt).filter(({ key }) => !this.reached.has(key)) : [];
  }

  /** Throws if one of those is of a step that this code lacks. It may have the same call somewhere else. */
  assertStepsKnown(): void {
    const { operation, draft } = this.#root;
    const lost = this.open.filter(
      ({ command = operation.name, step }) =>
        !withInner(operation).some(({ name, steps }) => name === command && own(steps, step)),
    );
    if (lost.length > 0)
      throw new BlockedByCall(
        `${operation.name}: it has begun the step ${namingCalls(lost)}, which this code does not have. Deploy that step ` +
          `as it was, or check the call with the provider and run "onceward settle ${draft.id}". Then try it again.`,
      );
  }

  /** A run of a handler that throws has answered for none of its calls, nor for those of its inner commands. */
  reopen({ via, draft }: Execution, reachedBefore: ReadonlySet<string>): void {
    const isOwn = (key: string): boolean =>
      via !== "run" || callersOf(this.steps, key.split("/")[0]).some(([id]) => id === draft.id);
    for (const key of this.reached) if (!reachedBefore.has(key) && isOwn(key)) this.reached.delete(key);
  }

  /** Nor has a handler that did not choose its ending, because a refusal or the commit cut it short. */
  reopenAll(): void {
    this.reached.clear();
  }

  /** Undefined if the step has not begun, and null if it has no result yet. */
  entry(key: string): string | null | undefined {
    return own(this.#receipt?.steps, key);
  }

  /** Records outside calls, under a claim that lasts until this invocation must have ended. */
  claim(steps: Steps): Promise<void> {
    const { runtime, writer, deadline } = this.#root;
    const claim = { owner: writer, until: deadline.claimUntil(runtime.now()) };
    return this.#write(this.#unit.child(), { steps, claim });
  }

  /** Commits one command of a sequence ahead of the attempt, with all that `unit`, a descendant of the attempt's, holds. */
  commitStep(unit: UnitOfWork, key: string, outcome: string, messages: readonly string[]): Promise<void> {
    this.#attempt.assertSound();
    return this.#write(unit, { steps: { [key]: outcome }, messages });
  }

  /** Puts the command's end into `unit`. Queued work can end all the same if its receipt changes in a way that is of no account. */
  async finish(
    unit: UnitOfWork,
    ending: ReceiptEvents["finished"]["ending"],
    messages: readonly string[] = [],
  ): Promise<Rebase | undefined> {
    const { runtime, draft, writer, via } = this.#root;
    const finished = { type: "finished", ending, writer, messages, handsOver: via === "queue" } as const;
    await this.#apply(unit, finished);
    if (via !== "queue") return undefined;
    return async (transaction, address, item) => {
      const isOwn = addressId(address) === addressId(runtime.receipts.address(draft.id));
      if (!isOwn || !this.#adopt(item && decodeReceipt(item))) return false;
      transaction.accept(address, item);
      await this.#apply(transaction, finished);
      return true;
    };
  }

  /**
   * Whether a receipt that has changed since it was read still calls for this very run: a copy of the message has been
   * counted, or a later command has come to wait. If so, it is the one that `finish` starts from.
   */
  #adopt(latest: Receipt | undefined): boolean {
    const { fingerprint, input, steps } = this.#receipt ?? this.#root.draft;
    const isSameWork = latest?.status === "queued" && latest.fingerprint === fingerprint && latest.input === input;
    if (!isSameWork || canonicalJson(latest.steps ?? {}) !== canonicalJson(steps ?? {})) return false;
    this.#receipt = latest;
    return true;
  }

  /** It is decided with the first step, and then kept. */
  get #scope(): string | undefined {
    const { draft, operation, runtime } = this.#root;
    if (this.#receipt?.steps) return this.#receipt.scope;
    // Each turn of a workflow makes its calls anew.
    if (draft.run) return `${runtime.settings.service}/${draft.run.turn}`;
    return needsNoScope(draft, operation) ? undefined : runtime.settings.service;
  }

  async #apply(unit: UnitOfWork, event: ReceiptEvent): Promise<Receipt> {
    const { runtime, draft } = this.#root;
    const { next } = await runtime.receipts.apply(unit, this.#receipt, event, this.given);
    // Writes that went without their receipt could be made again.
    if (!next) throw new Error(`the receipt ${draft.id} has no status that a run can change`);
    return next;
  }

  async #write(unit: UnitOfWork, stepped: ReceiptEvents["stepped"]): Promise<void> {
    let next: Receipt;
    try {
      next = await this.#apply(unit, { type: "stepped", ...stepped, scope: this.#scope });
    } catch (error) {
      if (!(error instanceof TooLarge)) throw error;
      throw new NonRetryableError(
        `${this.#root.operation.name}: the step "${Object.keys(stepped.steps)
          .at(-1)
          ?.replace(/^\w+:|\.[\w-]{22}(?=\/)/, "")}" is too large to record. ` +
          "A command's input and its steps' results share 400 KB, so have their schemas keep only what the handler needs.",
      );
    }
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
