import { decodeAuditEntries } from "../../shared/internal/definitions.ts";
import type { Item } from "../../shared/internal/runtime.ts";
import { rewriteAuditRow } from "./erase-audit.ts";
import { FOLLOW_UP, type Pass, receiptsToEmpty } from "./erasure-pass.ts";

/** Erases a caller's inputs and results. The tenant is their own, wherever they have acted. */
export async function eraseCaller(pass: Pass, caller: string, tenant: string | undefined): Promise<void> {
  const { runtime, client } = pass.estate;
  const { auditTable } = runtime.settings;
  const isTheirs = (row: Item, id: string | undefined): boolean =>
    id === caller && !row.isErased && (tenant === undefined || (row.callerTenant?.S || row.tenant?.S) === tenant);
  const receipts = receiptsToEmpty(runtime, (row) => isTheirs(row, row.caller?.M?.id?.S));
  await pass.through({
    ...receipts,
    kindOf(row) {
      const [sender, from] = row.run?.M?.received?.M?.from?.L ?? [];
      // Another's run has their signal's data.
      return sender?.S === caller && (tenant === undefined || from?.S === tenant) ? FOLLOW_UP : receipts.kindOf(row);
    },
  });
  await pass.through({
    table: auditTable,
    kindOf: (row) => (isTheirs(row, row.caller?.S) && row.via?.S !== "operator" ? "audit entries" : undefined),
    erase(row) {
      const entries = decodeAuditEntries(row).map(({ input, reason, stack, changes, ...kept }) => ({
        ...kept,
        changes: changes?.map(({ before, after, ...change }) => change),
        isErased: true,
      }));
      return rewriteAuditRow(client, auditTable, row, entries);
    },
  });
  pass.unreachable.push(
    "items, since only your commands know which are this caller's",
    "the caller's id, in receipts and audit entries",
  );
}
