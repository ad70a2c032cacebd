import { fromItem, type Item, toItem } from "../store/attributes.ts";
import { checkFormat, FORMAT } from "../store/format.ts";
import { shardOf } from "../store/shards.ts";
import type { Receipt } from "./receipt.ts";

/** The sparse index of queued and failed receipts. */
export const WATCH_INDEX = "watch";

export function decodeReceipt(item: Item): Receipt {
  const { _pk, _format, _rev, watch, dispatch, expiresAt, ...fields } = fromItem(item);
  checkFormat(`receipt ${_pk}`, _format);
  return { id: _pk, ...fields } as Receipt;
}

/** `dispatch` is what the relay's stream filter looks for. Work that is waiting or failed never expires. */
export function encodeReceipt(receipt: Receipt, dispatch: boolean, expiresAt: number): Item {
  const { id, ...fields } = receipt;
  const isWatched = receipt.status === "queued" || receipt.status === "failed";
  return toItem({
    ...fields,
    _format: FORMAT,
    watch: isWatched ? `${receipt.status}#${shardOf(id)}` : undefined,
    dispatch: dispatch ? "now" : undefined,
    expiresAt: isWatched ? undefined : expiresAt,
  });
}
