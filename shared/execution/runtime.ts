import type { Settings } from "../definitions/deployment.ts";
import type { Links } from "../definitions/links.ts";
import type { Pipeline } from "../definitions/pipeline.ts";
import { ReceiptsTable } from "../receipts/receipts-table.ts";
import { AuditTable } from "../store/audit-table.ts";
import type { Database } from "../store/database.ts";
import { formatLogLine, type LogLine } from "../values/log-line.ts";
import { ServiceScope } from "./services.ts";

/** Everything that outlives one invocation. It is made in one place and handed down. */
export interface Runtime {
  readonly settings: Settings;
  readonly database: Database;
  readonly receipts: ReceiptsTable;
  readonly audit: AuditTable;
  readonly pipeline: Pipeline | undefined;
  readonly links: Links;
  readonly services: ServiceScope;
  readonly now: () => number;
  readonly log: (line: LogLine) => void;
}

export function createRuntime(parts: {
  readonly settings: Settings;
  readonly database: Database;
  readonly now: () => number;
  readonly write: (text: string) => void;
  readonly pipeline?: Pipeline | undefined;
  readonly links?: Links | undefined;
  readonly services?: ServiceScope;
}): Runtime {
  const { settings, database, now, write, pipeline, links = {}, services = ServiceScope.container() } = parts;
  const audit = new AuditTable(settings.auditTable, settings.auditDays);
  const log: Runtime["log"] = (line) => write(formatLogLine(settings.service, now(), line));
  return {
    settings,
    database,
    receipts: new ReceiptsTable({
      database,
      table: settings.receiptsTable,
      retentionDays: settings.receiptDays,
      audit,
      now,
      log,
    }),
    audit,
    pipeline,
    links,
    services,
    now,
    log,
  };
}
