import { statusOf } from "../../shared/internal/definitions.ts";
import { descendantsOf, KEPT_SIGNAL, nameOf, type Receipt, type Runtime } from "../../shared/internal/runtime.ts";
import type { AuditEntry } from "../../shared/internal/types.ts";
import { DAY, MINUTE, nameInId } from "../../shared/internal/values.ts";
import { auditPage, entriesOfCorrelation } from "./audit-search.ts";
import { isRun } from "./describe-run.ts";

/** A command, event or subscriber's delivery, with all that it caused. */
export interface TraceNode {
  readonly id: string;
  readonly name: string;
  /** `inner` ran inside its parent's transaction. */
  readonly kind: "command" | "event" | "subscriber" | "inner";
  /** Set if it is a signal to a workflow. It has the signal's name, or is empty if that was not kept. */
  readonly signal: string | undefined;
  readonly isRun: boolean;
  readonly status: string;
  readonly code: string | undefined;
  readonly at: number;
  readonly dueAt: number | undefined;
  /** One for each time it was handled. */
  readonly entries: readonly AuditEntry[];
  readonly children: TraceNode[];
}

/** A command that threw has no receipt, and the audit is keyed by time. So this looks back in ever longer spans. */
async function latestEntryOf(runtime: Runtime, id: string, earliest: number): Promise<AuditEntry | undefined> {
  const now = runtime.now();
  // Its clock may be ahead of this one.
  for (let until = now + DAY, span = 10 * MINUTE; until >= earliest; span *= 8) {
    const since = Math.max(earliest, now - span);
    const [entry] = (await auditPage(runtime, { id, since, until }, 1)).entries;
    if (entry) return entry;
    until = since - 1;
  }
  return undefined;
}

/** A signal that has ended keeps no name. One that was taken names its run, as only a command with an ordering key does too. */
function signalIn(receipt: Receipt): string | undefined {
  const { signal, listed, wake, order } = receipt;
  const wasTaken = wake !== undefined && !order && !listed && nameOf({ id: wake }) === nameOf(receipt);
  return signal?.name.replace("!", "") ?? (wasTaken || listed === KEPT_SIGNAL ? "" : undefined);
}

/** The tree of one correlation id. The id of any command in it will do as well. */
export async function trace(
  runtime: Runtime,
  given: string,
  since: number = runtime.now() - 7 * DAY,
): Promise<{ correlationId: string; roots: TraceNode[] }> {
  const [named] = nameInId(given) ? await runtime.receipts.read([given]) : [];
  const { correlationId = given } =
    named ?? (nameInId(given) ? await latestEntryOf(runtime, given, since) : undefined) ?? {};
  const entries = Map.groupBy(await entriesOfCorrelation(runtime, correlationId), ({ id }) => id);
  const emitted = [...entries.values()].flat().flatMap(({ messages = [] }) => messages);
  // Receipts add what has no audit entry: events, and work that is still waiting.
  const receipts = await descendantsOf(runtime.receipts, [
    { messages: [...new Set([...(named ? [named.id] : []), ...entries.keys(), ...emitted])] },
  ]);

  const signalled = new Map(
    [...entries.values()]
      .flat()
      .flatMap((entry) => (entry.outcome === "signalled" ? [[entry.messages?.[0], entry] as const] : [])),
  );
  const nodes = [...new Set([...entries.keys(), ...receipts.keys()])].map((id) => {
    const [receipt, own = []] = [receipts.get(id), entries.get(id)];
    const last = own.at(-1);
    const node: TraceNode = {
      id,
      name: nameOf({ id }),
      kind: receipt?.kind ?? (last?.via === "run" ? "inner" : "command"),
      signal: signalled.get(id)?.reason ?? (receipt && signalIn(receipt)),
      isRun: receipt !== undefined && isRun(receipt),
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
    // An operator's signal has no cause, but its entry names the run that it was for.
    const run = signalled.get(id)?.id;
    return { node, parent: receipt?.causationId ?? last?.causationId ?? (run === id ? undefined : run) };
  });
  const byId = new Map(nodes.map(({ node }) => [node.id, node]));
  const roots: TraceNode[] = [];
  for (const { node, parent } of nodes.sort((a, b) => a.node.at - b.node.at))
    (byId.get(parent ?? "")?.children ?? roots).push(node);
  return { correlationId, roots };
}
