import type { Runtime, UnitOfWork } from "../../shared/internal/runtime.ts";
import type { AuditEntry } from "../../shared/internal/types.ts";
import { newCorrelationId, receiptId, uniqueToken } from "../../shared/internal/values.ts";

/** Records something that an operator has done, and that is no command. */
export function auditOperator(
  runtime: Runtime,
  unit: UnitOfWork,
  what: {
    readonly name: string;
    readonly by: string;
    readonly tenant?: string | undefined;
    readonly correlationId?: string;
  },
  input: object,
): void {
  const at = runtime.now();
  const { name, by, tenant = "", correlationId = newCorrelationId(at) } = what;
  const entry: AuditEntry = {
    ...{ name, tenant, correlationId, at },
    id: receiptId(name, uniqueToken()),
    outcome: "succeeded",
    caller: by,
    input: JSON.stringify(input),
    durationMs: 0,
    attempts: 1,
    via: "operator",
  };
  runtime.audit.append(unit, [entry]);
}
