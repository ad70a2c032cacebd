import { statusDocument } from "../../../shared/internal/definitions.ts";
import { type EmittedMessage, emittedBy } from "../../../shared/internal/runtime.ts";
import { nameInId, summarize } from "../../../shared/internal/values.ts";
import { UserError } from "../../user-error.ts";
import { type OutputOptions, print, timestamp, tree } from "../output.ts";
import { findTarget, type TargetOptions } from "../target.ts";

export async function status(id: string, options: TargetOptions & OutputOptions): Promise<void> {
  const { runtime } = await findTarget(options);
  const [receipt] = nameInId(id) ? await runtime.receipts.read([id]) : [];
  if (!receipt) throw new UserError(`there is no receipt for "${id}"; it was never stored, or has expired`);
  const { tenant, caller, correlationId, dueAt, deliveries, lastError, order } = receipt;
  const document = statusDocument(receipt, runtime.now());
  const messages = await emittedBy(runtime.receipts, receipt, runtime.now());
  const about = {
    tenant,
    caller: caller.id,
    correlationId,
    dueAt: dueAt && timestamp(dueAt),
    after: order?.after,
    deliveries,
    lastError,
  };
  print(options, { ...document, ...about, messages }, () => {
    const fields = {
      ...document,
      result: JSON.stringify(document.result),
      problem: document.problem && summarize(document.problem),
      ...about,
    };
    const label = ({ name, kind, status: state, code }: EmittedMessage): string =>
      `${name} (${kind})  ${state} ${code ?? ""}`.trimEnd();
    const lines = Object.entries(fields).flatMap(([field, value]) =>
      value === undefined ? [] : `${field.padEnd(14)}${value}`,
    );
    return [...lines, ...tree(messages, label, (message) => message.messages, "")];
  });
  if (["rejected", "failed", "cancelled"].includes(document.status)) process.exitCode = 1;
}
