import { RetryableError } from "../../store/retryable-error.ts";
import { MAX_ACTIONS, SPLIT_THE_WORK, TooLarge, type UnitOfWork } from "../../store/unit-of-work.ts";
import { NonRetryableError } from "../../values/errors/non-retryable-error.ts";
import { seePage } from "../../values/errors/see-page.ts";
import type { Execution } from "../chain/command-state.ts";
import { OutOfTime } from "../deadline.ts";
import type { Rejection } from "./rejection.ts";
import { type Attempt, nextTurn } from "./unawaited-work.ts";

/** Every commit has a receipt and an audit entry. */
const MAX_ITEMS = MAX_ACTIONS - 2;

/**
 * What one run of a handler has done. Its operations take effect in the order it called them, awaited or not, so two
 * inner commands started together cannot lose each other's writes. The first failure fails the run, caught or not.
 */
export class Workspace {
  readonly unit: UnitOfWork;
  /** The ids of the commands and events it has emitted. */
  readonly messages: string[] = [];
  /** The handler's `now`. It says what has expired, so no item does so in the middle of a run. */
  now = 0;
  readonly #items = new Set<unknown>();
  readonly #execution: Execution;
  readonly #attempt: Attempt;
  readonly #pending = new Set<Promise<unknown>>();
  readonly #checks: (() => Promise<void>)[] = [];
  #last: Promise<unknown> = Promise.resolve();
  #failure: { readonly error: unknown } | undefined;
  #rejection: Rejection | undefined;
  #ending: "succeeded" | "dropped" | undefined;

  constructor(execution: Execution, attempt: Attempt, unit: UnitOfWork) {
    this.#execution = execution;
    this.#attempt = attempt;
    this.unit = unit;
  }

  /** Every function of the context calls this first. */
  assertOpen(what: string): void {
    if (this.#ending || this.#attempt.isOver)
      this.#attempt.refuseLateUse(this.#execution, what, this.#ending === "succeeded");
  }

  /** Counts an item that the handler has asked to read or write, so that a loop stops at the first that its commit cannot hold. */
  reserve(item: unknown, what: string): void {
    if (this.#items.add(item).size <= MAX_ITEMS) return;
    const error = new TooLarge(
      `${this.#execution.operation.name}: ${what} would give the commit ${MAX_ACTIONS + 1} items, with its receipt and audit entry; ` +
        SPLIT_THE_WORK +
        seePage("composition#paging"),
    );
    this.#failure ??= { error };
    throw error;
  }

  reject(rejection: Rejection): never {
    this.#rejection ??= rejection;
    throw this.#rejection;
  }

  /** An outside call cannot be dropped with the writes, so none starts once the run is known to be in vain. */
  assertMayCallOut(): void {
    this.#attempt.assertSound();
    if (this.#rejection) throw this.#rejection;
  }

  /** The run does not end before `work` has. Its failure is the handler's to catch. */
  track<T>(work: Promise<T>): Promise<T> {
    const forget = (): boolean => this.#pending.delete(settled);
    const settled: Promise<unknown> = work.then(forget, forget);
    this.#pending.add(settled);
    // A promise of the handler's own, so that it counts as unhandled if the handler drops it.
    return work.then();
  }

  inOrder<T>(task: () => T | Promise<T>): Promise<T> {
    const result = this.#last.then(() => {
      if (this.#failure) throw this.#failure.error;
      return task();
    });
    this.#last = result.catch((error: unknown) => {
      this.#failure ??= { error };
      // These call for another attempt or none, so no middleware may answer in their place.
      if (error instanceof RetryableError || error instanceof OutOfTime || error instanceof NonRetryableError)
        this.#attempt.spoil(error);
    });
    return result;
  }

  /** Like `inOrder`, for a task whose read is already under way, so that reads can overlap. */
  afterRead<Read, T>(read: Promise<Read>, task: (value: Read) => T | Promise<T>): Promise<T> {
    // Its failure is reported in turn.
    read.catch(() => undefined);
    return this.inOrder(() => read.then(task));
  }

  /** For a rule that writes may break on their way, as when two items swap unique values. */
  checkLater(check: () => Promise<void>): void {
    this.#checks.push(check);
  }

  /** Runs those checks. A task in order calls it before it does anything that would rest on the writes so far. */
  async checkNow(): Promise<void> {
    for (const check of this.#checks.splice(0)) await check();
  }

  /** Calls the handler, waits for all that it started through its context and all that follows from that, and closes. */
  async run(handler: () => unknown): Promise<unknown> {
    const returned = (async () => handler())();
    const thrown = await returned.then(
      () => undefined,
      (error: unknown) => ({ error }),
    );
    for (let awaited: unknown; awaited !== this.#last || this.#pending.size > 0; ) {
      awaited = this.#last;
      await Promise.all([awaited, ...this.#pending]);
      await nextTurn();
    }
    if (this.#checks.length > 0 && !thrown && !this.#rejection)
      await this.inOrder(() => this.checkNow()).catch(() => undefined);
    // A rejection stands even if the handler caught it.
    const failure = this.#failure ?? (this.#rejection ? { error: this.#rejection } : thrown);
    this.#ending = failure ? "dropped" : "succeeded";
    if (failure) throw failure.error;
    return returned;
  }
}
