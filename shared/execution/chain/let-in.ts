import { inTenant } from "../../receipts/provenance.ts";
import { isKeptOut, type Receipt, type Work } from "../../receipts/receipt.ts";
import type { ReceiptEvent } from "../../receipts/receipt-events.ts";
import type { Changed } from "../../receipts/rows.ts";
import type { UnitOfWork } from "../../store/unit-of-work.ts";
import { isTenant } from "../../values/ids.ts";
import { type Fields, own, pointerTo } from "../../values/json-value.ts";
import { invalidInput } from "../../values/problem.ts";
import type { ChainMiddleware, Execution } from "./command-state.ts";
import type { ChainOutcome } from "./outcome.ts";

/** Moves a command into the tenant that its input names. It follows every check of the caller but a `permit`, which reads there. */
export function takeTenant(field: string): ChainMiddleware {
  const cameAs = new WeakMap<Execution, Work>();
  return {
    name: "take-tenant",
    before({ event: execution }) {
      if (!execution.runtime.settings.multiTenant) return;
      const tenant = own(execution.input as Fields, field);
      if (!isTenant(tenant)) throw invalidInput([{ pointer: pointerTo([field]), detail: "This must name a tenant." }]);
      cameAs.set(execution, execution.draft);
      execution.draft = inTenant(execution.draft, tenant);
    },
    // Work that is not let in is audited where it came from. It goes back only now, when no attempt can follow.
    onError({ event: execution }) {
      if (!execution.isLetIn) execution.draft = cameAs.get(execution) ?? execution.draft;
    },
  };
}

/** Notes that every check has passed. Whatever is next written of the work says so. */
export const LET_IN: ChainMiddleware = {
  async before({ event: execution }) {
    const { runtime, draft, writer, snapshot, deadline, via } = execution;
    execution.isLetIn = true;
    // An attempt that is counted may crash, and then write nothing more.
    if (via !== "queue" || draft.claim?.owner !== writer) return;
    const ifNews = (stored: Receipt | undefined, unit: UnitOfWork): Promise<Changed> | undefined =>
      stored && (isKeptOut(stored) || stored.tenant !== draft.tenant)
        ? runtime.receipts.apply(unit, stored, letIn(execution))
        : undefined;
    await deadline.race(runtime.receipts.change(draft.id, ifNews, snapshot));
  },
};

/** A `permit` is the last of the checks, and is asked in the attempt, by a function that was built to ask it. */
export const LEFT_TO_PERMITS: ChainMiddleware = {
  before({ event: execution }) {
    if (!("permitting" in execution.runtime.parts))
      throw new Error('a "permit" applies that did not at synthesis; let its "when" depend on the definition alone');
  },
};

export function letIn({ draft: { tenant, callerTenant } }: Execution): ReceiptEvent {
  return { type: "let-in", tenant, callerTenant };
}

/** What the checks made of work that has not finished. */
export function admissionOf(execution: Execution, { status }: ChainOutcome): ReceiptEvent {
  if (execution.isLetIn) return letIn(execution);
  return { type: "turned-away", isRefusal: status === "invalid" || status === "denied" };
}
