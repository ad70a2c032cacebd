import type { Incoming } from "../definitions/triggers/trigger.ts";
import type { ChainOutcome } from "../execution/chain/outcome.ts";
import type { Runtime } from "../execution/runtime.ts";
import type { Happening } from "../receipts/happenings.ts";
import { joinLane } from "../receipts/lanes.ts";
import { wholeInput } from "../receipts/overflow.ts";
import type { Draft, Receipt } from "../receipts/receipt.ts";
import type { Unmapped } from "../receipts/unmapped.ts";
import { setAsideUnmapped } from "../receipts/unmapped.ts";
import { Snapshot } from "../store/snapshot.ts";
import type { UnitOfWork } from "../store/unit-of-work.ts";
import { Refusal } from "../values/problem.ts";
import type { Inlet } from "./map-incoming.ts";
import { mapIncoming } from "./map-incoming.ts";

/** What accepting a command does to its receipt: nothing, if it has one. */
export async function acceptanceOf(
  { runtime, operation }: Inlet,
  unit: UnitOfWork,
  current: Receipt | undefined,
  draft: Draft,
): Promise<Happening[]> {
  return current
    ? []
    : [
        {
          type: "accepted",
          draft: await joinLane(runtime.receipts, unit, draft, operation.orderBy),
          dueAt: draft.acceptedAt,
        },
      ];
}

async function acceptAll(inlet: Inlet, drafts: readonly Draft[]): Promise<void> {
  const { receipts, database } = inlet.runtime;
  const accept = (draft: Draft): Promise<unknown> => {
    const snapshot = new Snapshot(database);
    snapshot.assumeAbsent(receipts.address(draft.id));
    return receipts.change(draft.id, (current, unit) => acceptanceOf(inlet, unit, current, draft), { snapshot });
  };
  // Ordered commands take their places in turn.
  const atOnce = inlet.operation.orderBy ? 1 : 25;
  for (let from = 0; from < drafts.length; from += atOnce)
    await Promise.all(drafts.slice(from, from + atOnce).map(accept));
}

export function setAside(
  { runtime, operation, label }: Inlet,
  incoming: Incoming,
  unmapped: Unmapped,
): Promise<string> {
  return setAsideUnmapped(runtime.receipts, { command: operation.name, label, now: runtime.now() }, incoming, unmapped);
}

/** Queues the commands that something from outside asks for, and keeps it as `failed` if any part cannot be mapped. */
export async function takeIn(
  inlet: Inlet,
  incoming: Incoming,
): Promise<{ accepted: string[]; failed: string | undefined }> {
  const { drafts, unmapped } = await mapIncoming(inlet, incoming);
  await acceptAll(inlet, drafts);
  return { accepted: drafts.map(({ id }) => id), failed: unmapped && (await setAside(inlet, incoming, unmapped)) };
}

/** Maps a body that was kept, or that an operator has fired by hand. The parts that were taken before are not taken again. */
export async function takeInKept(inlets: readonly Inlet[], runtime: Runtime, kept: Draft): Promise<ChainOutcome> {
  const { receipts, database } = runtime;
  const inlet = inlets.find(({ label }) => label === kept.trigger?.label);
  if (!inlet) throw new Refusal(400, "invalid-message", `The command has no trigger ${kept.trigger?.label} now.`);
  const body = (await wholeInput(receipts, new Snapshot(database), kept)) ?? "";
  const { drafts, unmapped } = await mapIncoming(inlet, { ...kept.trigger, body });
  await acceptAll(
    inlet,
    drafts.map((draft) => ({ ...draft, correlationId: kept.correlationId, causationId: kept.id })),
  );
  if (unmapped) return { status: "invalid", ...unmapped, advice: "set-aside" };
  await receipts.change(kept.id, { type: "published", messages: drafts.map(({ id }) => id) });
  return { status: "succeeded" };
}
