import type { UnitOfWork } from "../store/unit-of-work.ts";
import { uniqueToken } from "../values/ids.ts";
import type { Receipt } from "./receipt.ts";
import type { ReceiptsTable } from "./receipts-table.ts";

// What a caller or an operator can ask of a receipt.

export interface Requested {
  readonly receipt: Receipt | undefined;
  /** False if the receipt was in no state to be changed. */
  readonly changed: boolean;
  /** Set if it was not replayed or moved, because its run has been undone. */
  readonly isUndone: boolean;
}

interface Holder {
  readonly receipts: ReceiptsTable;
}

type Request =
  | { readonly type: "cancelled" | "replayed" | "discarded" }
  | { readonly type: "moved"; readonly to: string }
  | { readonly type: "settled"; readonly note: string | undefined };

async function ask({ receipts }: Holder, id: string, by: string, request: Request): Promise<Requested> {
  const writer = uniqueToken();
  let isUndone = false;
  const { receipt } = await receipts.change(id, async (current, unit) => {
    if (current?.writer === writer) return undefined;
    const revives = request.type === "replayed" || request.type === "moved";
    isUndone = revives && current?.status === "failed" && (await isOfUndoneRun(receipts, unit, current));
    return isUndone ? undefined : receipts.apply(unit, current, { ...request, by, writer });
  });
  return { receipt, changed: receipt?.writer === writer, isUndone };
}

/** Whether it is a branch whose run has been undone, or may have been. Nothing would undo what the branch has still to do. */
async function isOfUndoneRun(receipts: ReceiptsTable, unit: UnitOfWork, branch: Receipt): Promise<boolean> {
  const { id, parent } = branch;
  // A child workflow that is ending has only its own undos left.
  if (parent === undefined || branch.run?.closing) return false;
  const { status, run } = (await receipts.get(unit, parent)) ?? {};
  if (run?.closing?.undoing === id) return false;
  return (run ? (run.closing?.status ?? (run.isCancelled ? "cancelled" : "succeeded")) : status) !== "succeeded";
}

/** Cancels work that is still waiting, with no outside call or step of a sequence begun. A workflow's run is asked to end. */
export function cancel(runtime: Holder, id: string, by: string): Promise<Requested> {
  return ask(runtime, id, by, { type: "cancelled" });
}

/** Queues failed work again, with a fresh set of attempts. */
export function replay(runtime: Holder, id: string, by: string): Promise<Requested> {
  return ask(runtime, id, by, { type: "replayed" });
}

/** Gives up on failed work. Its input is erased, and whatever waits behind it goes ahead. */
export function discard(runtime: Holder, id: string, by: string): Promise<Requested> {
  return ask(runtime, id, by, { type: "discarded" });
}

/** Sends a run that is waiting or has failed to a stage. */
export function move(runtime: Holder, id: string, stage: string, by: string): Promise<Requested> {
  return ask(runtime, id, by, { type: "moved", to: stage });
}

/** Says that an operator has seen to an unsettled call, or to those that failed work has begun. */
export function settle(runtime: Holder, id: string, by: string, note?: string): Promise<Requested> {
  return ask(runtime, id, by, { type: "settled", note });
}
