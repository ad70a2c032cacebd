import { fromItem, toItem } from "../store/attributes.ts";
import { checkFormat, FORMAT } from "../store/format.ts";
import type { UnitOfWork } from "../store/unit-of-work.ts";
import { digest } from "../values/ids.ts";
import { fromJson } from "../values/json-parser.ts";
import { canonicalJson, isPlainObject, own } from "../values/json-value.ts";
import { nameOf, type Receipt } from "./receipt.ts";
import type { ReceiptsTable } from "./receipts-table.ts";

export function laneOf(receipt: Receipt, orderBy: string): string {
  const input = fromJson(receipt.input);
  return digest(receipt.tenant, canonicalJson((isPlainObject(input) ? own(input, orderBy) : null) ?? null));
}

/**
 * Neither the stream nor the sweeper keeps order, so order is recorded at acceptance. A lane is a row that names the
 * last command accepted for one ordering key, and each command names the one before it.
 */
export async function joinLane(
  receipts: ReceiptsTable,
  unit: UnitOfWork,
  receipt: Receipt,
  orderBy: string | undefined,
): Promise<Receipt> {
  if (orderBy === undefined) return receipt;
  const lane = laneOf(receipt, orderBy);
  const address = receipts.address(`${nameOf(receipt)}.lane.${lane}`);
  const {
    _format,
    last,
    length = 0,
  } = fromItem((await unit.get(address)) ?? {}) as { _format?: number; last?: string; length?: number };
  checkFormat(`lane ${address.key}`, _format);
  unit.put(address, toItem({ _format: FORMAT, last: receipt.id, length: length + 1 }));
  return { ...receipt, order: { lane, position: length + 1, after: last } };
}

/** The earlier command that `receipt` has to wait for, if any. A failed one holds its lane until an operator acts. */
export async function blockerOf(
  receipt: Receipt,
  find: (id: string) => Promise<Receipt | undefined>,
): Promise<Receipt | undefined> {
  for (let later = receipt.order; later?.after !== undefined; ) {
    const earlier = await find(later.after);
    // An id can be used again once its receipt has expired, so the position must agree.
    if (earlier?.order?.lane !== later.lane || earlier.order.position >= later.position) return undefined;
    if (earlier.status === "queued" || earlier.status === "failed") return earlier;
    if (earlier.status !== "cancelled") return undefined;
    later = earlier.order;
  }
  return undefined;
}
