import type { Operation } from "../definitions/operation.ts";
import type { Deadline } from "../execution/deadline.ts";
import type { Runtime } from "../execution/runtime.ts";
import type { Receipt } from "../receipts/receipt.ts";
import type { Snapshot } from "../store/snapshot.ts";
import type { QueueRecord } from "./message.ts";

export interface Batch {
  readonly runtime: Runtime;
  readonly operation: Operation;
  readonly deadline: Deadline;
  readonly snapshot: Snapshot;
}

/** One message for one receipt. */
export interface Delivery {
  readonly record: QueueRecord;
  readonly id: string;
  readonly draft?: Receipt | undefined;
}

/** What to tell SQS: that it is done with, or how long to wait before the next delivery. */
export type Verdict = "acknowledge" | { readonly retryInSeconds: number };
