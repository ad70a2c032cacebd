import { DEFAULT_RETRY, statusOf } from "../../shared/internal/definitions.ts";
import type { Receipt, Runtime } from "../../shared/internal/runtime.ts";
import {
  blockerOf,
  isRunWaiting,
  nameOf,
  orderingKeyId,
  Snapshot,
  waitingOf,
  withRetries,
} from "../../shared/internal/runtime.ts";
import { fromJson, isPlainObject, own } from "../../shared/internal/values.ts";
import type { Listed } from "../build/descriptor.ts";
import { isRun } from "./describe-run.ts";
import { failedReceipts } from "./list-failed.ts";
import { shownInput } from "./shown-input.ts";
import { type Wanted, watchedPage } from "./watch-list.ts";

/** Work that is queued or scheduled. */
export interface WaitingWork {
  readonly id: string;
  readonly name: string;
  readonly tenant: string;
  readonly status: string;
  readonly isRun: boolean;
  readonly isEvent: boolean;
  /** As JSON, without its secrets. */
  readonly input: string | undefined;
  readonly dueAt: number;
  /** When it is tried again, after an attempt that failed. */
  readonly retryAt: number | undefined;
  readonly deliveries: number;
  readonly error: string | undefined;
  readonly heldBy: string | undefined;
  /** The earlier command on its ordering key that it waits for. */
  readonly behind: string | undefined;
}

/** An ordering key whose first command has failed, or waits to be tried again. */
export interface HeldKey {
  readonly id: string;
  readonly name: string;
  readonly tenant: string;
  readonly status: "failed" | "queued";
  /** As JSON. Absent if the input may hold a sensitive value. */
  readonly key: string | undefined;
  /** How many commands have been accepted on the key since. */
  readonly followers: number;
}

/** Work that waits to be tried again is looked for among this many. */
const SEARCHED = 1000;

/** A page of waiting work, roughly soonest first. */
export async function listWaiting(
  runtime: Runtime,
  listing: readonly Listed[],
  wanted: Omit<Wanted<"queued">, "keeps">,
): Promise<{ work: WaitingWork[]; next: string | undefined }> {
  const snapshot = new Snapshot(runtime.database);
  // Runs that wait, and the signals that are kept for them, are listed with their workflows.
  const now = runtime.now();
  const keeps = (receipt: Receipt<"queued">): boolean => {
    const waiting = waitingOf(receipt, now);
    return !isRunWaiting(waiting) && waiting.for !== "run";
  };
  const { receipts: work, next } = await watchedPage(runtime, "queued", { ...wanted, keeps });
  const describe = async (receipt: Receipt<"queued">): Promise<WaitingWork> => {
    const { id, tenant, dueAt, retryAt, deliveries = 0, lastError: error } = receipt;
    const behind = (await blockerOf(runtime.receipts, snapshot, receipt))?.id;
    const status = statusOf(receipt, now);
    return {
      id,
      name: nameOf(receipt),
      tenant,
      status,
      isRun: isRun(receipt),
      isEvent: receipt.kind === "event",
      input: JSON.stringify(shownInput(receipt, listing)),
      dueAt,
      retryAt,
      deliveries,
      error,
      behind,
      heldBy: waitingOf(receipt, now).by,
    };
  };
  return { work: await withRetries(DEFAULT_RETRY, () => Promise.all(work.map(describe))), next };
}

/** `orderBy` gives the field that a command is ordered by. Those with the most behind them come first. */
export async function heldKeys(runtime: Runtime, orderBy: (name: string) => string | undefined): Promise<HeldKey[]> {
  const [failed, { receipts: found }] = await Promise.all([
    failedReceipts(runtime),
    watchedPage(runtime, "queued", { limit: SEARCHED }),
  ]);
  const snapshot = new Snapshot(runtime.database);
  const describe = async (receipt: Receipt<"failed" | "queued">): Promise<HeldKey[]> => {
    const { id, tenant, status, order, plain } = receipt;
    if (!order) return [];
    const name = nameOf(receipt);
    const row = await snapshot.read(runtime.receipts.address(orderingKeyId(name, order.lane)));
    const input = plain && !receipt.trigger ? fromJson(receipt.input) : undefined;
    const key = isPlainObject(input) ? JSON.stringify(own(input, orderBy(name) ?? "")) : undefined;
    return [{ id, name, tenant, status, key, followers: Number(row?.length?.N ?? order.position) - order.position }];
  };
  const holders = [...failed, ...found.filter(({ lastError }) => lastError !== undefined)];
  const held = await withRetries(DEFAULT_RETRY, () => Promise.all(holders.map(describe)));
  return held.flat().sort((a, b) => b.followers - a.followers);
}
