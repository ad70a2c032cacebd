import { DAY } from "../../../shared/internal/values.ts";
import { searchAudit } from "../../operations/audit-search.ts";
import { UserError } from "../../user-error.ts";
import { type OutputOptions, print, progress, table, timestamp } from "../output.ts";
import { findTarget, type TargetOptions } from "../target.ts";

interface AuditOptions extends TargetOptions, OutputOptions {
  readonly command?: string;
  readonly caller?: string;
  readonly tenant?: string;
  readonly outcome?: string;
  readonly since?: number;
  readonly until?: number;
  readonly limit: number;
}

export async function audit(options: AuditOptions): Promise<void> {
  const { command: name, caller, tenant, outcome, limit, until = Date.now(), since = until - DAY } = options;
  if (since > until) throw new UserError("--since is after --until");
  const { runtime } = await findTarget(options);
  const report = progress();
  let pages = 0;
  const entries = await searchAudit(runtime, { name, caller, tenant, outcome, since, until, limit }, () =>
    report(`Read ${++pages} pages...`),
  );
  const rows = entries.map((entry) => [
    timestamp(entry.at),
    entry.id,
    [entry.outcome, entry.code].join(" ").trim(),
    entry.caller,
    entry.tenant,
    entry.attempts,
    entry.durationMs,
  ]);
  print(options, entries, () => [
    ...(rows.length > 0
      ? table(["TIME", "COMMAND", "OUTCOME", "CALLER", "TENANT", "TRIES", "MS"], rows)
      : [`Nothing matches since ${timestamp(since)}.`]),
    ...(rows.length === limit ? [`These are the newest ${limit}. Raise --limit for more.`] : []),
  ]);
}
