import { type Identity, MAX_DELAY, nameOf } from "../receipts/receipt.ts";
import { runKeyPrefix } from "../receipts/row-keys.ts";
import { CANCEL_SIGNAL, type Carried, type SignalRecord } from "../receipts/run-record.ts";
import { type Asked, takeOn } from "../receipts/take-on.ts";
import { digest, keyText, receiptId, uniqueToken } from "../values/ids.ts";
import { own } from "../values/json-value.ts";
import { DAY, SECOND } from "../values/time.ts";
import type { WorkflowCommit } from "./workflow-commit.ts";

/** A key's row names its live run, and counts its signals. Each signal is a receipt, whose id follows from its count. */
export interface KeyRow {
  readonly tenant: string;
  /** New each time that the row is made, so that no signal has the id of an earlier one. */
  readonly epoch: string;
  readonly run?: string | undefined;
  /** The latest run to have ended, so that an operator can find it. */
  readonly last?: string | undefined;
  /** For each name, how many signals have been sent, and how many of those are dealt with. */
  readonly sent: Readonly<Record<string, number>>;
  readonly passed: Readonly<Record<string, number>>;
  /** For each name, how many had been sent when a run last ended. */
  readonly stale?: Readonly<Record<string, number>> | undefined;
  /** When a handler last cancelled the key. No run that was accepted by then may take it. */
  readonly cancelledAt?: number | undefined;
  /** Set if no other run may have the key. */
  readonly isUsed?: boolean | undefined;
}

export function keyRowId(workflow: string, tenant: string, key: unknown): string | undefined {
  const text = keyText(key);
  return text && `${runKeyPrefix(workflow)}.${digest(tenant, text)}`;
}

/** A key as a signal's receipt holds it. */
export function keyAsSaid(key: unknown): string | number {
  return typeof key === "number" ? key : String(key);
}

export async function readKey(commit: WorkflowCommit, id: string, tenant: string): Promise<KeyRow> {
  return (await commit.row<KeyRow>(id)) ?? { tenant, epoch: uniqueToken(), sent: {}, passed: {} };
}

/** A row with no run expires, once no signal can still be kept for it, and no start still be delayed. One that marks a used key never does. */
export function writeKey(commit: WorkflowCommit, id: string, row: KeyRow): void {
  const expiresAt = row.run || row.isUsed ? undefined : Math.ceil((commit.now + MAX_DELAY + DAY) / SECOND);
  const stored = { ...row, expiresAt };
  commit.put(id, stored);
}

export function signalId({ key, epoch, name, position }: Omit<SignalRecord, "order">): string {
  return receiptId(nameOf({ id: key }), digest(key, epoch, name, String(position)));
}

/** The names that have a signal still to be dealt with. */
export function namesInLine({ sent, passed }: KeyRow): string[] {
  return Object.keys(sent).filter((name) => (own(sent, name) ?? 0) > (own(passed, name) ?? 0));
}

/** Puts a signal at the end of its key's line, and gives its id. */
export async function postSignal(
  commit: WorkflowCommit,
  to: Pick<SignalRecord, "key" | "name" | "said" | "isOwn">,
  asked: Asked & Pick<Identity, "writer">,
  data: Carried,
): Promise<string> {
  const { key, name } = to;
  const row = await readKey(commit, key, asked.tenant);
  const position = (own(row.sent, name) ?? 0) + 1;
  const order = Object.values(row.sent).reduce((sum, count) => sum + count, 1);
  const signal = { ...to, epoch: row.epoch, position, order };
  const id = signalId(signal);
  const cancelledAt = name === CANCEL_SIGNAL ? Math.max(row.cancelledAt ?? 0, asked.acceptedAt) : row.cancelledAt;
  writeKey(commit, key, { ...row, cancelledAt, sent: { ...row.sent, [name]: position } });
  const draft = { ...asked, ...data, id, kind: "command", signal } as const;
  await takeOn(commit.runtime.receipts, commit.unit, { draft, dueAt: commit.now });
  return id;
}
