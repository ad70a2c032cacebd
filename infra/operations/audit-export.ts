import { present } from "../../shared/internal/definitions.ts";
import type { Runtime } from "../../shared/internal/runtime.ts";
import type { AuditEntry } from "../../shared/internal/types.ts";
import type { AuditFilter } from "./audit-search.ts";
import { auditRows } from "./audit-search.ts";

const COLUMNS = [
  "at",
  "id",
  "name",
  "outcome",
  "code",
  "caller",
  "tenant",
  "callerTenant",
  "via",
  "attempts",
  "durationMs",
  "correlationId",
  "causationId",
  "input",
  "changes",
  "reason",
  "onBehalf",
] as const;

/** A spreadsheet would run the first as a formula, and turn the second into a number, a date or a truth value. */
const FORMULA = /^\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|^[\t\r\n']/;
const NOT_TEXT =
  /^\s*([\d\s.,:/%$€£()-]+(e[+-]?\d+|\s*[ap]m)?|true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s./-]*\d+)\s*$/i;

function cell(value: unknown): string {
  if (value === undefined || typeof value === "number" || value === true) return String(value ?? "");
  const text = typeof value === "string" ? value : JSON.stringify(value);
  return `"${FORMULA.test(text) || NOT_TEXT.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

/** It starts with a byte-order mark, without which Excel does not read UTF-8. */
const CSV_HEADING = `\ufeff${COLUMNS.join()}\r`;

export function csvLine(entry: AuditEntry): string {
  const changes = entry.changes?.map(({ action, entity, key, fields, before, after }) => {
    const values = present([before, after]).join(" -> ");
    return `${action} ${entity} ${key}: ${values || fields.join(", ")}`;
  });
  const shown = { ...entry, changes: changes?.join("; ") };
  return `${COLUMNS.map((column) => (column === "at" ? new Date(entry.at).toISOString() : cell(shown[column]))).join()}\r`;
}

/** Gives `write` every entry that matches, newest first. Resolves to their number. */
export async function exportAudit(
  runtime: Runtime,
  filter: AuditFilter,
  {
    format,
    limit = Number.POSITIVE_INFINITY,
  }: { readonly format: "csv" | "jsonl"; readonly limit?: number | undefined },
  write: (lines: string[]) => Promise<unknown>,
): Promise<number> {
  let count = 0;
  if (format === "csv") await write([CSV_HEADING]);
  for await (const { entries } of auditRows(runtime, filter)) {
    const lines = entries
      .slice(0, limit - count)
      .map((entry) => (format === "csv" ? csvLine(entry) : JSON.stringify(entry)));
    await write(lines);
    count += lines.length;
    if (count >= limit) break;
  }
  return count;
}
