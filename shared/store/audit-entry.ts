export const AUDIT_OUTCOMES = [
  "succeeded",
  "rejected",
  "denied",
  "unavailable",
  "error",
  "rolled-back",
  "failed",
  "cancelled",
  "replayed",
  "discarded",
  "signalled",
  "moved",
  "settled",
] as const;

/** What one command did to one item. */
export interface ItemChange {
  readonly entity: string;
  /** The item's key fields, as JSON. Once it has been erased, a hash of them under `erased`. */
  readonly key: string;
  readonly action: "created" | "changed" | "deleted";
  readonly fields: readonly string[];
  /** Those fields as JSON, without the sensitive ones, if the entity has `auditValues`. */
  readonly before?: string | undefined;
  readonly after?: string | undefined;
  /** The version that the item was stored at, if it was upgraded first. What the upgrade changed is not in `fields`. */
  readonly upgradedFrom?: number | undefined;
  /** Its number in its commit, where in the audit the change before it is, and why any between the two are missing. */
  readonly number: number;
  readonly previous?: string | undefined;
  readonly gap?: "release-1" | "other-writer" | undefined;
}

/** What happened to one command, who asked for it, and when. */
export interface AuditEntry {
  /** The command's id. */
  readonly id: string;
  readonly name: string;
  /** For a workflow, the stage that ran, or that the run was at. */
  readonly stage?: string | undefined;
  readonly outcome: (typeof AUDIT_OUTCOMES)[number];
  /** The problem's code, unless it succeeded. */
  readonly code?: string | undefined;
  readonly reason?: string | undefined;
  /** Of an unexpected error, and of its causes. */
  readonly stack?: string | undefined;
  readonly caller: string;
  /** Set if the caller did not ask for this: the service did it later on their behalf, as a later stage, a sent command or a subscriber. */
  readonly onBehalf?: boolean | undefined;
  /** The tenant that it acted in. */
  readonly tenant: string;
  /** The caller's own, where a definition with `acrossTenants` named the other. */
  readonly callerTenant?: string | undefined;
  /** JSON, without its sensitive fields. */
  readonly input?: string | undefined;
  /** When it began, in epoch milliseconds. */
  readonly at: number;
  readonly durationMs: number;
  readonly attempts: number;
  /** Why earlier attempts were given up: the first ten. */
  readonly retries?: readonly string[] | undefined;
  readonly via: "http" | "queue" | "run" | "operator";
  readonly correlationId: string;
  readonly causationId?: string | undefined;
  /** Set once an operator has erased its input, reason and stack. */
  readonly isErased?: boolean | undefined;
  /** Set once they have been erased with an item. Its changes to other items keep their values. */
  readonly isItemErased?: boolean | undefined;
  /** The commands and events it emitted. */
  readonly messages?: readonly string[] | undefined;
  /** The items that it changed, in order. */
  readonly changes?: readonly ItemChange[] | undefined;
}
