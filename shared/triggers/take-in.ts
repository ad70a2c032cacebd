import type { Incoming } from "../definitions/triggers/trigger.ts";
import type { ChainOutcome } from "../execution/chain/outcome.ts";
import type { Runtime } from "../execution/create-runtime.ts";
import { takePlace } from "../receipts/ordering-keys.ts";
import { wholeInput } from "../receipts/overflow.ts";
import type { Draft, Receipt } from "../receipts/receipt.ts";
import type { ReceiptEvent } from "../receipts/receipt-events.ts";
import type { Unmapped } from "../receipts/unmapped.ts";
import { setAsideUnmapped } from "../receipts/unmapped.ts";
import { Snapshot } from "../store/snapshot.ts";
import type { UnitOfWork } from "../store/unit-of-work.ts";
import { Refusal } from "../values/problem.ts";
import { present } from "../values/schema/definition.ts";
import type { Inlet, Mapping } from "./map-incoming.ts";
import { mapIncoming } from "./map-incoming.ts";

/** What accepting a command does to its receipt: nothing, if it has one. */
export async function acceptanceOf(
  { runtime, operation }: Inlet,
  unit: UnitOfWork,
  current: Receipt | undefined,
  draft: Draft,
): Promise<ReceiptEvent[]> {
  return current
    ? []
    : [
        {
          type: "accepted",
          draft: await takePlace(runtime.receipts, unit, draft, operation.orderBy),
          dueAt: draft.acceptedAt,
        },
      ];
}

/** Gives the drafts' ids, without those that a redelivery would have added. */
async function acceptAll(inlet: Inlet, { drafts, lastOf }: Pick<Mapping, "drafts" | "lastOf">): Promise<string[]> {
  const { receipts, database } = inlet.runtime;
  const accept = (draft: Draft): Promise<unknown> => {
    const snapshot = new Snapshot(database);
    snapshot.assumeAbsent(receipts.address(draft.id));
    return receipts.change(draft.id, (current, unit) => acceptanceOf(inlet, unit, current, draft), { snapshot });
  };
  // An event's last command is accepted last. Once it is there, a redelivery adds nothing, whatever it now asks for.
  const lasts = new Set(lastOf.values());
  const taken = new Set(lasts.size === 0 ? [] : present(await receipts.read([...lasts])).map(({ id }) => id));
  const wanted = drafts.filter(({ id }) => !taken.has(lastOf.get(id) ?? ""));
  // Ordered commands take their places in turn.
  const [atOnce, rounds] = inlet.operation.orderBy
    ? [1, [wanted]]
    : [25, [false, true].map((isLast) => wanted.filter(({ id }) => lasts.has(id) === isLast))];
  for (const round of rounds)
    for (let from = 0; from < round.length; from += atOnce)
      await Promise.all(round.slice(from, from + atOnce).map(accept));
  return wanted.map(({ id }) => id);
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
  toKeep: () => Promise<Incoming> = async () => incoming,
): Promise<{ accepted: string[]; failed: string | undefined }> {
  const { unmapped, ...mapping } = await mapIncoming(inlet, incoming);
  const accepted = await acceptAll(inlet, mapping);
  return { accepted, failed: unmapped && (await setAside(inlet, await toKeep(), unmapped)) };
}

/** Maps a body that was kept, or that an operator has fired by hand. The parts that were taken before are not taken again. */
export async function takeInKept(inlets: readonly Inlet[], runtime: Runtime, kept: Draft): Promise<ChainOutcome> {
  const { receipts, database } = runtime;
  const inlet = inlets.find(({ label }) => label === kept.trigger?.label);
  if (!inlet) throw new Refusal(400, "invalid-message", `The command has no trigger ${kept.trigger?.label} now.`);
  const body = (await wholeInput(receipts, new Snapshot(database), kept)) ?? "";
  const { drafts, lastOf, unmapped } = await mapIncoming(inlet, { ...kept.trigger, body });
  const messages = await acceptAll(inlet, {
    drafts: drafts.map((draft) => ({ ...draft, correlationId: kept.correlationId, causationId: kept.id })),
    lastOf,
  });
  if (unmapped) return { status: "invalid", ...unmapped, advice: "set-aside" };
  await receipts.change(kept.id, { type: "published", messages });
  return { status: "succeeded" };
}
