import type { AuditEntry } from "../../shared/internal/types.ts";

/** Who did what an audit entry records. */
export function actorOf({ caller, onBehalf }: Pick<AuditEntry, "caller" | "onBehalf">): string {
  return onBehalf ? `the service for ${caller}` : caller;
}
