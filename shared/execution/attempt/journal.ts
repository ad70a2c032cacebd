import type { Receipt } from "../../receipts/receipt.ts";
import type { UnitOfWork } from "../../store/unit-of-work.ts";
import { own } from "../../values/json-value.ts";
import { SECOND } from "../../values/time.ts";
import { type Execution, logError } from "../chain/execution.ts";
import type { Attempt } from "./attempt.ts";
import { Calls } from "./calls.ts";
import { commitInTime } from "./commit.ts";

/** Allows for clocks that differ between instances. */
const CLAIM_MARGIN = SECOND;

/**
 * The steps of one attempt, kept on the outermost command's receipt. The final commit and a cancel check that same
 * row, so neither can slip past a call that has begun.
 */
export class Journal {
  readonly calls: Calls = new Calls(() => this.#receipt.steps ?? {});
  readonly #root: Execution;
  readonly #attempt: Attempt;
  /** The attempt's unit, which holds the revision of the receipt that the attempt has seen. */
  readonly #unit: UnitOfWork;
  #receipt: Receipt;

  constructor(root: Execution, attempt: Attempt, unit: UnitOfWork, stored: Receipt | undefined) {
    this.#root = root;
    this.#attempt = attempt;
    this.#unit = unit;
    this.#receipt = stored ?? root.draft;
  }

  get receipt(): Receipt {
    return this.#receipt;
  }

  /** Undefined if the step has not begun, and null if it has no result yet. */
  entry(key: string): string | null | undefined {
    return own(this.#receipt.steps, key);
  }

  /** Records outside calls, under a claim that lasts until this invocation must have ended. */
  claim(steps: Readonly<Record<string, string | null>>): Promise<void> {
    const { runtime, writer, deadline } = this.#root;
    const claim = { owner: writer, until: Math.ceil(runtime.now() + deadline.untilEndMs + CLAIM_MARGIN) };
    return this.#write(this.#unit.child(), steps, { claim });
  }

  /** Commits one command of a sequence ahead of the attempt, with all that `unit`, a descendant of the attempt's, holds. */
  commitStep(unit: UnitOfWork, key: string, outcome: string, messages: readonly string[]): Promise<void> {
    this.#attempt.assertSound();
    return this.#write(unit, { [key]: outcome }, { messages });
  }

  async #write(
    unit: UnitOfWork,
    steps: Readonly<Record<string, string | null>>,
    more: Partial<Receipt>,
  ): Promise<void> {
    const before = this.#receipt;
    const messages = more.messages?.length ? [...(before.messages ?? []), ...more.messages] : before.messages;
    const next = { ...before, ...more, messages, steps: { ...before.steps, ...steps } };
    this.#root.runtime.receipts.put(unit, next);
    this.#root.stepped = true;
    await commitInTime([this.#root], unit);
    this.#receipt = next;
  }
}

/** Lets a duplicate go ahead at once after a failure. If this cannot be written, the claim expires by itself. */
export async function releaseClaim(execution: Execution): Promise<void> {
  const { runtime, draft, writer, deadline } = execution;
  const release = (current: Receipt | undefined): Receipt | undefined =>
    current?.claim?.owner === writer ? { ...current, claim: undefined } : undefined;
  await deadline
    .raceCleanup(runtime.receipts.change(draft.id, release))
    .catch((error: unknown) => logError(execution, "the claim could not be released", error));
}
