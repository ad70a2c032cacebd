import { DAY, nearName } from "../../../shared/internal/values.ts";
import { actorOf } from "../../operations/actor.ts";
import { exportAudit } from "../../operations/audit-export.ts";
import { auditPage } from "../../operations/audit-search.ts";
import { UserError } from "../../user-error.ts";
import { writingLines } from "../json-lines.ts";
import { counted, type OutputOptions, print, progress, table, timestamp } from "../output.ts";
import { findTarget, type TargetOptions } from "../target.ts";

interface AuditOptions extends TargetOptions, OutputOptions {
  readonly command?: string;
  readonly caller?: string;
  readonly tenant?: string;
  readonly outcome?: string;
  readonly since?: number;
  readonly until?: number;
  readonly limit?: number;
  readonly format?: "csv" | "jsonl";
  readonly out?: string;
}

export async function audit(options: AuditOptions): Promise<void> {
  const {
    command: name,
    caller,
    tenant,
    outcome,
    format,
    limit = 50,
    until = Date.now(),
    since = until - DAY,
  } = options;
  if (since > until) throw new UserError("--since is after --until");
  const { runtime, listing } = await findTarget(options);
  const filter = { name, caller, tenant, outcome, since, until };
  if (format) {
    const count = await writingLines(options.out, (write) =>
      exportAudit(runtime, filter, { format, limit: options.limit }, write),
    );
    return console.error(`Exported ${counted(count, "entry", "entries")} since ${timestamp(since)}.`);
  }
  if (options.out !== undefined) throw new UserError("--out is for an export; add --format csv or --format jsonl");
  const report = progress();
  let pages = 0;
  const entries = (await auditPage(runtime, filter, limit, () => report(`Read ${++pages} pages...`))).entries.slice(
    0,
    limit,
  );
  const names = name !== undefined && entries.length === 0 ? (await listing()).map((each) => each.name) : [];
  const near = name === undefined || names.includes(name) ? undefined : nearName(name, names);
  const rows = entries.map((entry) => [
    timestamp(entry.at),
    entry.id,
    [entry.outcome, entry.code].join(" ").trim(),
    actorOf(entry),
    entry.tenant,
    entry.attempts,
    entry.durationMs,
  ]);
  print(options, entries, () => [
    ...(rows.length > 0
      ? table(["TIME", "COMMAND", "OUTCOME", "CALLER", "TENANT", "TRIES", "MS"], rows)
      : [`Nothing matches since ${timestamp(since)}.${near ? ` Did you mean "${near}"?` : ""}`]),
    ...(rows.length === limit ? [`These are the newest ${limit}. Raise --limit for more.`] : []),
  ]);
}
