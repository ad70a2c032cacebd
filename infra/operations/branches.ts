import { present } from "../../shared/internal/definitions.ts";
import type { Receipt, Runtime } from "../../shared/internal/runtime.ts";
import type { AuditEntry } from "../../shared/internal/types.ts";

/**
 * The branches and undos of a run that have been tried, oldest first. A run that has ended keeps no note of them, so they
 * are found among the audit entries of its correlation id.
 */
export async function branchesOf(runtime: Runtime, run: string, entries: readonly AuditEntry[]): Promise<Receipt[]> {
  const ids = entries.filter(({ causationId, via }) => causationId === run && via !== "run").map(({ id }) => id);
  return present(await runtime.receipts.read([...new Set(ids)])).filter(({ parent }) => parent === run);
}
