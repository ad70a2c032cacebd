import { uniqueToken } from "../values/ids.ts";
import type { Receipt } from "./receipt.ts";
import type { ReceiptsTable } from "./receipts-table.ts";

// What a caller or an operator can ask of a receipt.

export interface Granted {
  readonly receipt: Receipt | undefined;
  /** False if the receipt was in no state to be changed. */
  readonly changed: boolean;
}

interface Holder {
  readonly receipts: ReceiptsTable;
}

async function ask(
  { receipts }: Holder,
  type: "cancelled" | "replayed" | "discarded",
  id: string,
  by: string,
): Promise<Granted> {
  const writer = uniqueToken();
  const { receipt } = await receipts.change(id, (current) =>
    current?.writer === writer ? [] : [{ type, by, writer }],
  );
  return { receipt, changed: receipt?.writer === writer };
}

/** Cancels work that is still waiting, with no outside call or step of a sequence begun. */
export function cancel(runtime: Holder, id: string, by: string): Promise<Granted> {
  return ask(runtime, "cancelled", id, by);
}

/** Queues failed work again, with a fresh set of attempts. */
export function replay(runtime: Holder, id: string, by: string): Promise<Granted> {
  return ask(runtime, "replayed", id, by);
}

/** Gives up on failed work. Its input is erased, and whatever waits behind it goes ahead. */
export function discard(runtime: Holder, id: string, by: string): Promise<Granted> {
  return ask(runtime, "discarded", id, by);
}
