import { type TraceNode, trace } from "../../operations/trace.ts";
import { UserError } from "../../user-error.ts";
import { type OutputOptions, print, timestamp, tree } from "../output.ts";
import { findTarget, type TargetOptions } from "../target.ts";

export async function showTrace(id: string, options: TargetOptions & OutputOptions): Promise<void> {
  const traced = await trace((await findTarget(options)).runtime, id || "none");
  const start = traced.roots[0]?.at;
  if (start === undefined)
    throw new UserError(`nothing is recorded for "${id}"; for a command that has not run yet, give its own id`);
  const label = ({ id: own, kind, status: state, code, at, dueAt, entries }: TraceNode): string => {
    const reason = entries.findLast((entry) => entry.reason)?.reason;
    const parts = [
      `${own} (${kind})`,
      [state, code].join(" ").trim(),
      `+${at - start} ms`,
      state === "scheduled" && dueAt && `due ${timestamp(dueAt)}`,
    ];
    return [...parts, entries.length > 1 && entries.map((entry) => entry.outcome).join(" > "), reason]
      .filter(Boolean)
      .join("  ");
  };
  print(options, traced, () => [
    `Correlation id ${traced.correlationId}`,
    ...tree(traced.roots, label, (node) => node.children),
  ]);
}
