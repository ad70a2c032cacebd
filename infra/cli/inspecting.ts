import { nameInId } from "../../shared/encoding/ids.ts";
import { summarize } from "../../shared/encoding/problem.ts";
import { DAY } from "../../shared/encoding/time.ts";
import { type EmittedMessage, emittedBy } from "../../shared/http/emitted.ts";
import { statusDocument } from "../../shared/http/status-document.ts";
import { searchAudit } from "../operations/audit-search.ts";
import { type TraceNode, trace } from "../operations/trace.ts";
import { UserError } from "../user-error.ts";
import { type OutputOptions, print, progress, shorten, table, timestamp } from "./output.ts";
import { findTarget, type TargetOptions } from "./target.ts";

type Options = TargetOptions & OutputOptions;

function tree<Node>(
  nodes: readonly Node[],
  label: (node: Node) => string,
  children: (node: Node) => readonly Node[],
  indent?: string,
): string[] {
  return nodes.flatMap((node, position) => {
    const isLast = position === nodes.length - 1;
    const [branch, below] =
      indent === undefined ? ["", ""] : isLast ? [`${indent}└─ `, `${indent}   `] : [`${indent}├─ `, `${indent}│  `];
    return [branch + label(node), ...tree(children(node), label, children, below)];
  });
}

export async function list(options: Options): Promise<void> {
  const listing = await (await findTarget(options)).listing();
  const rows = listing.map(({ name, kind, mode, routes, on, chain }) => {
    const reached = kind === "subscriber" ? `on ${on.join(", ")}` : routes.join(", ") || "internal";
    return [name, kind === "command" ? `${mode} command` : kind, shorten(reached, 70), chain.join(" > ")];
  });
  print(options, listing, () => table(["NAME", "KIND", "REACHED BY", "CHAIN"], rows));
}

export async function status(id: string, options: Options): Promise<void> {
  const { runtime } = await findTarget(options);
  const [receipt] = nameInId(id) ? await runtime.receipts.read([id]) : [];
  if (!receipt) throw new UserError(`there is no receipt for "${id}"; it was never stored, or has expired`);
  const { tenant, caller, correlationId, dueAt, deliveries, lastError, order } = receipt;
  const document = statusDocument(receipt, runtime.now());
  const messages = await emittedBy(runtime, receipt);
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

interface AuditOptions extends Options {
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

export async function showTrace(id: string, options: Options): Promise<void> {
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
