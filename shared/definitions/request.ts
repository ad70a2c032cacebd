import type { Caller } from "./access.ts";

/** What handlers and middleware know about the command, query or event in hand. */
export interface Request {
  /** The command's id, the same for every duplicate. */
  readonly id: string;
  /** The definition's name. */
  readonly name: string;
  readonly caller: Caller;
  /** The tenant that it acts in. Empty in a single-tenant service and on public routes. */
  readonly tenant: string;
  /** The caller's own tenant. It differs from `tenant` once `acrossTenants` has taken the work into another. */
  readonly callerTenant: string;
  /** Shared by everything that one request sets off. */
  readonly correlationId: string;
  /** The id of the command or event that led to this one. */
  readonly causationId: string | undefined;
  /** Read the time here, so that tests can move it. */
  readonly now: Date;
  /** Aborts shortly before the function's timeout. Nothing is committed after that. */
  readonly signal: AbortSignal;
  /** Writes a JSON log line with the command's ids, and without its sensitive values. */
  readonly log: (message: string, fields?: Readonly<Record<string, unknown>>) => void;
}
