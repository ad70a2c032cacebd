import type { Incoming } from "../definitions/triggers/trigger.ts";
import { digest, newCorrelationId, receiptId } from "../values/ids.ts";
import type { Problem } from "../values/problem.ts";
import { storeBody } from "./overflow.ts";
import type { Draft } from "./receipt.ts";
import type { ReceiptsTable } from "./receipts-table.ts";

/** Work that a trigger sets off. As with a queue's sender, the way that it came is its authorization. */
export function triggerDraft(command: string, label: string, key: readonly string[], now: number): Draft {
  return {
    id: receiptId(command, digest("trigger", label, ...key)),
    kind: "command",
    origin: "handler",
    acceptedAt: now,
    tenant: "",
    caller: { kind: "queue", id: label, roles: [], scopes: [] },
    correlationId: newCorrelationId(now),
  };
}

/** Why something that came to a trigger gave no command. */
export interface Unmapped {
  readonly problem: Problem;
  readonly reason: string;
  readonly stack?: string | undefined;
  /** Whether the body is known to hold nothing sensitive. */
  readonly plain: boolean;
}

/** Keeps what came to a trigger as `failed`, with its whole body. Replaying it maps it again. */
export async function setAsideUnmapped(
  receipts: ReceiptsTable,
  { command, label, now }: { readonly command: string; readonly label: string; readonly now: number },
  { body, id, eventId, headers }: Incoming,
  { plain, ...cause }: Unmapped,
): Promise<string> {
  // Copies of one event are kept once. With no id, its headers may be all that tells it from another with the same body.
  const draft = triggerDraft(command, label, ["unmapped", body, eventId ?? id ?? JSON.stringify(headers ?? {})], now);
  await receipts.change(draft.id, async (current, unit) => {
    if (current?.status === "failed" || current?.status === "queued") return [];
    const kept = {
      ...draft,
      ...(await storeBody(receipts, unit, draft.id, body.toWellFormed())),
      plain,
      trigger: { label, id, eventId, headers },
    };
    return [
      { type: "arrived", draft: kept },
      { type: "refused", ...cause, audited: true },
    ];
  });
  return draft.id;
}
