import { targetOf } from "../definitions/links.ts";
import { partsOf } from "../execution/optional-parts.ts";
import type { Draft } from "../receipts/receipt.ts";
import { withRetries } from "../store/retryable-error.ts";
import { admit } from "./admission.ts";
import { type Batch, type Delivery, isFoldable, judge } from "./batch.ts";
import { deliverAsNew, deliverTogether } from "./delivery.ts";
import { loadReceipts } from "./early-messages.ts";
import { type QueueRecord, readMessage, receivesOf } from "./message.ts";
import { linesOf } from "./ordered-commands.ts";
import { runStrands, type Strand, single } from "./strands.ts";
import { setAsideUnreadable } from "./unreadable.ts";

/** Says what some messages lead to. */
export type StrandsOf = (batch: Batch, deliveries: readonly Delivery[]) => Promise<Strand[]>;

/** Works through a batch, and leaves a verdict for each message that it has dealt with. */
export async function processBatch(
  batch: Batch,
  records: readonly QueueRecord[],
  strandsOf?: StrandsOf,
): Promise<Delivery[]> {
  const { operation, deadline, verdicts, onError } = batch;
  const deliveries = await deliveriesIn(batch, records);
  const isNew = (delivery: Delivery): boolean =>
    delivery.draft?.origin === "queue" && isFoldable(batch, delivery, undefined);
  let left = deliveries;
  if (!operation.orderBy && !strandsOf && deliveries.every(isNew)) {
    const [first] = splitRepeatedIds(deliveries);
    const dealtWith = await deliverTogether(batch, first, deliverAsNew);
    left = deliveries.filter(
      (delivery) => !verdicts.has(delivery.record as QueueRecord) && dealtWith[first.indexOf(delivery)] !== false,
    );
  }
  if (left.length === 0) return deliveries;

  const loading = withRetries({ ...operation.retry, withinMs: deadline.leftMs / 2 }, () => loadReceipts(batch, left));
  const loaded = await deadline.race(loading).catch(onError);
  if (!loaded) return deliveries;
  await Promise.all(loaded.map((delivery) => forgoIfCancelled(batch, delivery)));
  // A second message with the same id can be judged only once the first has left its receipt.
  for (const part of splitRepeatedIds(loaded))
    await runStrands(batch, await (strandsOf ?? byPlace)(batch, await admitAll(batch, part)));
  return deliveries;
}

/** Work can be cancelled or erased after a limit has called it. Its message still comes, and hands the turn on. */
async function forgoIfCancelled(batch: Batch, { id, hints: { calls } = {} }: Delivery): Promise<void> {
  if (!calls) return;
  const isGone = await batch.runtime.receipts.look(batch.snapshot, id).then(
    (stored) => !stored || stored.status === "cancelled" || (stored.run?.isCancelled && !stored.held),
    () => false,
  );
  if (isGone) await partsOf(batch).limiting?.forgo(batch, id, { calls });
}

function splitRepeatedIds(deliveries: readonly Delivery[]): [Delivery[], Delivery[]] {
  const isFirst = (delivery: Delivery): boolean => deliveries.find(({ id }) => id === delivery.id) === delivery;
  return [deliveries.filter(isFirst), deliveries.filter((delivery) => !isFirst(delivery))];
}

/** The distinct work in a batch. Unreadable messages and further copies are dealt with here. */
async function deliveriesIn(batch: Batch, records: readonly QueueRecord[]): Promise<Delivery[]> {
  const { runtime, operation, verdicts } = batch;
  const target = targetOf(operation);
  const deliveries = new Map<string, Delivery>();
  // The message that has been received most often is the one that a receipt may be waiting for.
  for (const record of operation.orderBy ? records : records.toSorted((a, b) => receivesOf(b) - receivesOf(a))) {
    const message = readMessage(runtime, target, record);
    if (message.unreadable) {
      await judge(
        batch,
        record,
        setAsideUnreadable(runtime, target, record, message.unreadable).then(() => "acknowledge"),
      );
      continue;
    }
    // One copy is enough: whatever becomes of it, its receipt or its message carries the work on.
    const identity = `${message.id}/${message.draft?.fingerprint}/${message.hints?.acceptedAt}`;
    const first = deliveries.get(identity);
    const isRepeat = message.isRepeat === true || receivesOf(record) > 1 || first?.isRepeat === true;
    if (first) verdicts.set(record, "acknowledge");
    deliveries.set(identity, {
      id: message.id,
      draft: message.draft && operation.limits?.debounce ? withSendingTime(message.draft, record) : message.draft,
      hints: message.hints,
      record,
      ...first,
      ...(first?.hints?.ended && { hints: { ended: message.hints?.ended?.concat(first.hints.ended) } }),
      isRepeat,
    });
  }
  return [...deliveries.values()];
}

/** A backlog's messages come in any order, so a direct message has its place in a debounce from when it was sent. */
function withSendingTime(draft: Draft, { attributes: { SentTimestamp } }: QueueRecord): Draft {
  if (draft.origin !== "queue" || SentTimestamp === undefined) return draft;
  return { ...draft, cameAt: Math.min(draft.acceptedAt, Number(SentTimestamp)) } as Draft;
}

/** Every ordered command takes its place before any runs, so that a crash cannot let a later message overtake it. */
async function admitAll(batch: Batch, deliveries: readonly Delivery[]): Promise<Delivery[]> {
  const admitted: Delivery[] = [];
  const blockedGroups = new Set<string | undefined>();
  for (const delivery of deliveries) {
    const group = delivery.record?.attributes.MessageGroupId;
    // Nor may a message overtake one that could not even take its place.
    if (batch.operation.orderBy && delivery.draft && blockedGroups.has(group)) continue;
    const admitting = admit(batch, delivery).then((isAdmitted) =>
      isAdmitted ? void admitted.push(delivery) : "acknowledge",
    );
    if (!(await judge(batch, delivery.record, admitting))) blockedGroups.add(group);
  }
  return admitted;
}

/** Work with a place in line leads to what is behind it. */
async function byPlace(batch: Batch, deliveries: readonly Delivery[]): Promise<Strand[]> {
  const { runtime, snapshot } = batch;
  const found = await Promise.all(
    deliveries.map(async (delivery) => ({
      delivery,
      stored: await runtime.receipts.look(snapshot, delivery.id).catch(() => undefined),
    })),
  );
  const ordered = found.flatMap(({ delivery, stored }) => (stored?.order ? { ...delivery, place: stored.order } : []));
  const others = found.flatMap(({ delivery, stored }) => (stored?.order ? [] : single(delivery, stored)));
  return [...others, ...linesOf(batch, ordered)];
}
