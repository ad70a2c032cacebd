import { actorOf } from "../../operations/actor.ts";
import { type TraceNode, trace } from "../../operations/trace.ts";
import { UserError } from "../../user-error.ts";
import { type OutputOptions, print, timestamp, tree } from "../output.ts";
import { findTarget, type TargetOptions } from "../target.ts";

export async function showTrace(
  id: string,
  options: TargetOptions & OutputOptions & { readonly since?: number },
): Promise<void> {
  const traced = await trace((await findTarget(options)).runtime, id || "none", options.since);
  const start = traced.roots[0]?.at;
  if (start === undefined)
    throw new UserError(
      `nothing is recorded for "${id}"; for a command that has not run yet, give its own id, and for an error over a week old, --since`,
    );
  const label = ({ id: own, kind, isRun, signal, status: state, code, at, dueAt, entries }: TraceNode): string => {
    const reason = entries.findLast((entry) => entry.reason)?.reason;
    const what = isRun ? "run" : kind;
    const parts = [
      `${own} (${signal === undefined ? what : `signal ${signal}`.trim()})`,
      [state, code].join(" ").trim(),
      `+${at - start} ms`,
      state === "scheduled" && dueAt && `due ${timestamp(dueAt)}`,
    ];
    const actors = [...new Set(entries.map(actorOf))].join(", then ");
    const outcomes = entries.length > 1 && entries.map((entry) => entry.outcome).join(" > ");
    return [...parts, outcomes, reason, actors && `by ${actors}`].filter(Boolean).join("  ");
  };
  print(options, traced, () => [
    `Correlation id ${traced.correlationId}`,
    ...tree(traced.roots, label, (node) => node.children),
    ...traced.roots.flatMap(stacksIn),
  ]);
}

function stacksIn({ id, entries, children }: TraceNode): string[] {
  const stack = entries.findLast((entry) => entry.stack)?.stack;
  return [
    ...(stack ? ["", `${id}:`, ...stack.split("\n").map((line) => `  ${line}`)] : []),
    ...children.flatMap(stacksIn),
  ];
}
