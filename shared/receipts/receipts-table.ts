import { DEFAULT_RETRY } from "../definitions/operation.ts";
import { fromItem, type Item, toItem } from "../store/attributes.ts";
import type { Address, Database } from "../store/database.ts";
import { checkFormat, FORMAT } from "../store/format.ts";
import { Setback, withRetries } from "../store/setback.ts";
import { shardOf } from "../store/shards.ts";
import { Snapshot } from "../store/snapshot.ts";
import { UnitOfWork } from "../store/unit-of-work.ts";
import { DAY, SECOND } from "../values/time.ts";
import type { Receipt } from "./receipt.ts";

/** The sparse index of queued and failed receipts. */
export const WATCH_INDEX = "watch";

export function decodeReceipt(item: Item): Receipt {
  const { _pk, _format, _rev, watch, dispatch, expiresAt, ...fields } = fromItem(item);
  checkFormat(`receipt ${_pk}`, _format);
  return { id: _pk, ...fields } as Receipt;
}

interface Options {
  readonly database: Database;
  readonly table: string;
  readonly retentionDays: number;
  readonly now: () => number;
}

/** Reads and writes receipts. A receipt counts for as long as it can be read, even past its TTL. */
export class ReceiptsTable {
  readonly #options: Options;

  constructor(options: Options) {
    this.#options = options;
  }

  address(id: string): Address {
    return { table: this.#options.table, key: id };
  }

  /** The receipt as `unit` sees it. The unit's commit will check it. */
  async get(unit: UnitOfWork, id: string): Promise<Receipt | undefined> {
    const item = await unit.get(this.address(id));
    return item && decodeReceipt(item);
  }

  /** The receipt in a snapshot, with no check to follow. */
  async look(snapshot: Snapshot, id: string): Promise<Receipt | undefined> {
    const item = await snapshot.read(this.address(id));
    return item && decodeReceipt(item);
  }

  /** The receipts as they are now. */
  read(ids: readonly string[]): Promise<(Receipt | undefined)[]> {
    const snapshot = new Snapshot(this.#options.database);
    return withRetries(DEFAULT_RETRY, () => Promise.all(ids.map((id) => this.look(snapshot, id))));
  }

  /** `dispatch` asks the relay to send it. An ended receipt always asks the relay to wake the one waiting behind it. */
  put(unit: UnitOfWork, receipt: Receipt, dispatch = false): void {
    const { id, ...fields } = receipt;
    const watched = receipt.status === "queued" || receipt.status === "failed";
    const wakes = !watched && receipt.wake !== undefined;
    unit.put(
      this.address(id),
      toItem({
        ...fields,
        _format: FORMAT,
        watch: watched ? `${receipt.status}#${shardOf(id)}` : undefined,
        dispatch: dispatch || wakes ? "now" : undefined,
        // Work that is waiting or failed never expires.
        expiresAt: watched ? undefined : this.expiry(),
      }),
    );
  }

  /** The TTL, in epoch seconds, for a row that ends now. */
  expiry(): number {
    return Math.ceil((this.#options.now() + this.#options.retentionDays * DAY) / SECOND);
  }

  /**
   * Reads a receipt, and writes what `decide` makes of it, again and again until no one else has come between.
   * Returns the receipt as it then stands. `decide` returns nothing to leave it alone.
   */
  change(
    id: string,
    decide: (current: Receipt | undefined, unit: UnitOfWork) => Receipt | undefined | Promise<Receipt | undefined>,
    options: { readonly snapshot?: Snapshot; readonly dispatch?: boolean } = {},
  ): Promise<Receipt | undefined> {
    const snapshot = options.snapshot ?? new Snapshot(this.#options.database);
    return withRetries({ attempts: 8, withinMs: 3000 }, async () => {
      const unit = new UnitOfWork(snapshot);
      const current = await this.get(unit, id);
      const next = await decide(current, unit);
      if (!next) return current;
      this.put(unit, next, options.dispatch);
      await unit.commit();
      return next;
    });
  }

  /** Sets when the sweeper looks next. The revision stays, so a handler that is at work on it can still commit. */
  async lookAgainAt(snapshot: Snapshot, id: string, watchAt: number): Promise<void> {
    const seen = await snapshot.read(this.address(id));
    const { dispatch, ...kept } = seen ?? {};
    await this.#options.database
      .commit([{ ...this.address(id), seen, action: { ...kept, ...toItem({ watchAt }) } }])
      .catch((error: unknown) => {
        // Either someone else has moved it on, or the next sweep finds it again.
        if (!(error instanceof Setback)) throw error;
      });
  }

  /** The ids in one shard of the watch index whose `watchAt` is not after `until`, a page at a time. */
  async *watched(status: "queued" | "failed", shard: string, until: number): AsyncGenerator<string[]> {
    let next: Item | undefined;
    do {
      const page = await withRetries(DEFAULT_RETRY, () =>
        this.#options.database.query({
          TableName: this.#options.table,
          IndexName: WATCH_INDEX,
          KeyConditionExpression: "watch = :watch AND watchAt <= :until",
          ExpressionAttributeValues: toItem({ ":watch": `${status}#${shard}`, ":until": until }),
          Limit: 100,
          ExclusiveStartKey: next,
        }),
      );
      if (page.items.length > 0) yield page.items.map((item) => item._pk?.S ?? "");
      next = page.next;
    } while (next);
  }
}
