import { statusDocument } from "../../../shared/internal/definitions.ts";
import { type EmittedMessage, emittedBy } from "../../../shared/internal/runtime.ts";
import { nameInId, summarize } from "../../../shared/internal/values.ts";
import { actorOf } from "../../operations/actor.ts";
import { detailOf } from "../../operations/describe-run.ts";
import { UserError } from "../../user-error.ts";
import { type OutputOptions, print, shorten, table, timestamp, tree } from "../output.ts";
import { findTarget, type TargetOptions } from "../target.ts";

export async function status(id: string, options: TargetOptions & OutputOptions): Promise<void> {
  const { runtime, listing } = await findTarget(options);
  const [receipt] = nameInId(id) ? await runtime.receipts.read([id]) : [];
  if (!receipt) throw new UserError(`there is no receipt for "${id}"; it was never stored, or has expired`);
  const { tenant, caller, correlationId, dueAt, deliveries, lastError, order } = receipt;
  const messages = await emittedBy(runtime.receipts, receipt, runtime.now());
  // They only give a renamed stage its new name, so a stack that cannot list them still has statuses.
  const definitions = () => listing().catch(() => []);
  const detail = receipt.listed ? await detailOf(runtime, receipt, await definitions()) : undefined;
  const document = { ...statusDocument(receipt, runtime.now()), ...(detail?.stage && { stage: detail.stage }) };
  const { note, state, past = [], earlier = 0, branches: tried = [] } = detail ?? {};
  const about = {
    tenant,
    caller: caller.id,
    correlationId,
    dueAt: dueAt && document.status !== "waiting" ? timestamp(dueAt) : undefined,
    note: receipt.status === "queued" && note !== lastError ? note : undefined,
    after: order?.after,
    deliveries,
    lastError,
  };
  print(options, { ...document, ...about, state, past: detail?.past, messages }, () => {
    const fields = {
      ...document,
      result: JSON.stringify(document.result),
      problem: document.problem && summarize(document.problem),
      branches: tried.map((each) => `${each.count} ${each.command} ${each.status}`).join(", ") || undefined,
      ...about,
      state: JSON.stringify(state),
    };
    const label = ({ name, kind, status: standing, code }: EmittedMessage): string =>
      `${name} (${kind})  ${standing} ${code ?? ""}`.trimEnd();
    const lines = Object.entries(fields).flatMap(([field, value]) =>
      value === undefined ? [] : `${field.padEnd(14)}${value}`,
    );
    const steps = past.map((entry) => [
      timestamp(entry.at),
      entry.stage,
      entry.outcome,
      actorOf(entry),
      shorten(entry.reason ?? entry.code ?? entry.input ?? "", 100),
    ]);
    const history =
      steps.length > 0
        ? [
            "",
            ...(earlier > 0 ? [`After ${earlier} earlier entries:`] : []),
            ...table(["AT", "STAGE", "OUTCOME", "BY", ""], steps),
            "",
          ]
        : [];
    return [...lines, ...history, ...tree(messages, label, (message) => message.messages, "")];
  });
  if (["rejected", "failed", "cancelled"].includes(document.status)) process.exitCode = 1;
}
