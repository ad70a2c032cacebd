import { statusOf } from "../../shared/internal/definitions.ts";
import { descendantsOf, nameOf, type Runtime } from "../../shared/internal/runtime.ts";
import type { AuditEntry } from "../../shared/internal/types.ts";
import { nameInId } from "../../shared/internal/values.ts";
import { entriesOfCorrelation } from "./audit-search.ts";

/** A command, event or subscriber's delivery, with all that it caused. */
export interface TraceNode {
  readonly id: string;
  readonly name: string;
  /** `inner` ran inside its parent's transaction. */
  readonly kind: "command" | "event" | "subscriber" | "inner";
  readonly status: string;
  readonly code: string | undefined;
  readonly at: number;
  readonly dueAt: number | undefined;
  /** One for each time it was handled. */
  readonly entries: readonly AuditEntry[];
  readonly children: TraceNode[];
}

/** The tree of one correlation id. The id of any command in it will do as well. */
export async function trace(runtime: Runtime, given: string): Promise<{ correlationId: string; roots: TraceNode[] }> {
  const [named] = nameInId(given) ? await runtime.receipts.read([given]) : [];
  const correlationId = named?.correlationId ?? given;
  const entries = Map.groupBy(await entriesOfCorrelation(runtime, correlationId), ({ id }) => id);
  const emitted = [...entries.values()].flat().flatMap(({ messages = [] }) => messages);
  // Receipts add what has no audit entry: events, and work that is still waiting.
  const receipts = await descendantsOf(runtime.receipts, [
    { messages: [...new Set([...(named ? [named.id] : []), ...entries.keys(), ...emitted])] },
  ]);

  const nodes = [...new Set([...entries.keys(), ...receipts.keys()])].map((id) => {
    const [receipt, own = []] = [receipts.get(id), entries.get(id)];
    const last = own.at(-1);
    const node: TraceNode = {
      id,
      name: nameOf({ id }),
      kind: receipt?.kind ?? (last?.via === "run" ? "inner" : "command"),
      status:
        receipt?.status === "published"
          ? "published"
          : receipt
            ? statusOf(receipt, runtime.now())
            : (last?.outcome ?? ""),
      code: receipt ? receipt.problem?.code : last?.code,
      at: receipt?.acceptedAt ?? own[0]?.at ?? 0,
      dueAt: receipt?.dueAt,
      entries: own,
      children: [],
    };
    return { node, parent: receipt?.causationId ?? last?.causationId };
  });
  const byId = new Map(nodes.map(({ node }) => [node.id, node]));
  const roots: TraceNode[] = [];
  for (const { node, parent } of nodes.sort((a, b) => a.node.at - b.node.at))
    (byId.get(parent ?? "")?.children ?? roots).push(node);
  return { correlationId, roots };
}
