import { exportTenant } from "../../operations/export-tenant.ts";
import { commitNew } from "../../operations/jobs.ts";
import { auditOperator } from "../../operations/operator-audit.ts";
import { exportItems } from "../../operations/stored-items.ts";
import { writingLines } from "../json-lines.ts";
import { counted } from "../output.ts";
import type { TargetOptions } from "../target.ts";
import { entityOf, findTarget, operatorName } from "../target.ts";

interface Options extends TargetOptions {
  readonly tenant?: string;
  readonly out?: string;
}

export async function exportData(name: string | undefined, options: Options): Promise<void> {
  const { tenant, out } = options;
  const target = await findTarget(options);
  const { runtime } = target;
  const entity = name === undefined ? undefined : await entityOf(target, name, tenant);
  const entities = await target.entities();
  await commitNew(runtime, (unit) =>
    auditOperator(runtime, unit, { name: "export", by: operatorName(), tenant }, { entity: name }),
  );
  const count = await writingLines(out, (write) =>
    entity ? exportItems(runtime, entity, { tenant }, write) : exportTenant(runtime, entities, tenant as string, write),
  );
  console.error(`Exported ${counted(count, entity ? "item" : "record")}.`);
}
