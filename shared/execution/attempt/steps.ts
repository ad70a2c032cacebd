import type { ZodType } from "zod";
import type { Receipt } from "../../receipts/receipt.ts";
import type { UnitOfWork } from "../../store/unit-of-work.ts";
import { checkJson, required } from "../../values/check.ts";
import { digest } from "../../values/ids.ts";
import { fromJson } from "../../values/json-parser.ts";
import { mapValues, own, toJson } from "../../values/json-value.ts";
import { redact } from "../../values/sensitive.ts";
import { SECOND } from "../../values/time.ts";
import { type Execution, logError } from "../chain/execution.ts";
import { commitInTime } from "./commit.ts";
import type { Workspace } from "./workspace.ts";

/** Allows for clocks that differ between instances. */
const CLAIM_MARGIN = SECOND;

/**
 * The steps of one attempt, kept on the outermost command's receipt. The final commit and a cancel check that same
 * row, so neither can slip past a call that has begun.
 */
export class Journal {
  readonly #root: Execution;
  /** The attempt's unit, which holds the revision of the receipt that the attempt has seen. */
  readonly #unit: UnitOfWork;
  #receipt: Receipt;

  constructor(root: Execution, unit: UnitOfWork, stored: Receipt | undefined) {
    this.#root = root;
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

  /** Commits a step's state ahead of the attempt, with whatever else `unit`, a descendant of the attempt's, holds. */
  async write(unit: UnitOfWork, key: string, value: string | null, more: Partial<Receipt>): Promise<void> {
    const before = this.#receipt;
    const messages = more.messages?.length ? [...(before.messages ?? []), ...more.messages] : before.messages;
    const next = { ...before, ...more, messages, steps: { ...before.steps, [key]: value } };
    this.#root.runtime.receipts.put(unit, next);
    this.#root.stepped = true;
    await commitInTime([this.#root], unit, this.#unit);
    this.#receipt = next;
  }

  /** Records a step under a claim that lasts until this invocation must have ended. */
  claim(key: string, value: string | null): Promise<void> {
    const { runtime, writer, deadline } = this.#root;
    const claim = { owner: writer, until: Math.ceil(runtime.now() + deadline.untilEndMs + CLAIM_MARGIN) };
    return this.write(this.#unit.child(), key, value, { claim });
  }
}

/** The handler's `steps`. */
export function stepsView(execution: Execution, workspace: Workspace, journal: Journal): Record<string, unknown> {
  const { operation, draft, stepResults, secrets, via } = execution;

  return mapValues(operation.steps, (schema: ZodType, name) => {
    const key = via === "run" ? `${draft.id}/${name}` : name;
    const parse = async (json: string): Promise<unknown> => {
      const { value } = fromJson(json) as { value?: unknown };
      redact(schema, value, secrets);
      return required(await checkJson(schema, value), `${operation.name}: the result of step "${name}"`);
    };
    const perform = async (call: (token: string) => unknown): Promise<unknown> => {
      const recorded = journal.entry(key);
      if (typeof recorded === "string") return parse(recorded);
      let result = stepResults.get(key);
      if (result === undefined) {
        await workspace.inOrder(() => journal.claim(key, null));
        result = toJson({ value: await call(digest(draft.id, name)) }) as string;
      }
      const parsed = await parse(result);
      stepResults.set(key, result);
      await workspace.inOrder(() => journal.claim(key, result));
      return parsed;
    };
    let used = false;
    return {
      get started(): boolean {
        return journal.entry(key) !== undefined;
      },
      async run(call: (token: string) => unknown): Promise<unknown> {
        // A second call would be answered with the first one's result, and never made.
        if (used) throw new Error(`${operation.name}: step "${name}" was run twice; declare one step for each call`);
        used = true;
        return perform(call);
      },
    };
  });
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
