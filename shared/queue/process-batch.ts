import { targetOf } from "../definitions/links.ts";
import { takesSteps } from "../definitions/operation.ts";
import { Fold } from "../execution/attempt/fold.ts";
import { withRetries } from "../store/setback.ts";
import type { Batch, Delivery, Verdict } from "./batch.ts";
import { deliver, deliverLikelyNew, isLikelyNew, isRedelivery } from "./delivery.ts";
import { type QueueRecord, readMessage } from "./message.ts";
import { setAsideUnreadable } from "./unreadable.ts";

type Judge = (record: QueueRecord, work: Promise<Verdict>) => Promise<unknown>;

/** Works through a batch: together what can share a commit, and then the rest alone. */
export async function processBatch(
  batch: Batch,
  records: readonly QueueRecord[],
  onError: (error: unknown) => void,
): Promise<Map<QueueRecord, Verdict>> {
  const { runtime, operation, deadline, snapshot } = batch;
  const verdicts = new Map<QueueRecord, Verdict>();
  const judge: Judge = (record, work) => work.then((verdict) => verdicts.set(record, verdict), onError);
  const deliveries = await deliveriesIn(batch, records, judge);

  const foldable = !takesSteps(operation) && !operation.orderBy;
  const allNew = foldable && deliveries.every(isLikelyNew);
  const addresses = allNew ? [] : deliveries.map(({ id }) => runtime.receipts.address(id));
  const loading = withRetries({ ...operation.retry, withinMs: deadline.leftMs / 2 }, () => snapshot.load(addresses));
  if (!(await deadline.race(loading).then(() => true, onError))) return verdicts;

  const together = new Map<string, Delivery>();
  const alone: { delivery: Delivery; rank: number }[] = [];
  for (const delivery of deliveries) {
    const stored = allNew ? undefined : await runtime.receipts.look(snapshot, delivery.id).catch(() => undefined);
    // Ordered commands go in their order. Otherwise the least tried go first, ahead of one that may crash the function.
    const rank = operation.orderBy ? (stored?.order?.position ?? Number.MAX_VALUE) : (stored?.deliveries ?? 0);
    if (foldable && !isRedelivery(delivery, stored) && !together.has(delivery.id)) together.set(delivery.id, delivery);
    else alone.push({ delivery, rank });
  }

  const fold = new Fold(snapshot, together.size);
  const inFold = (delivery: Delivery): Promise<unknown> =>
    judge(delivery.record, (allNew ? deliverLikelyNew : deliver)(batch, delivery, fold)).finally(() => fold.leave());
  await Promise.all([...together.values()].map(inFold));

  const blockedGroups = new Set<string | undefined>();
  for (const { delivery } of alone.sort((a, b) => a.rank - b.rank)) {
    const { record, draft } = delivery;
    if (deadline.leftMs < deadline.untilEndMs / 2) break;
    // A message that could not even take its place in a lane must not be overtaken by those sent after it.
    if (operation.orderBy && draft && blockedGroups.has(record.attributes.MessageGroupId)) continue;
    await judge(record, deliver(batch, delivery));
    if (!verdicts.has(record)) blockedGroups.add(record.attributes.MessageGroupId);
  }
  return verdicts;
}

/** The distinct work in a batch. Unreadable messages and further copies are dealt with here. */
async function deliveriesIn(
  { runtime, operation }: Batch,
  records: readonly QueueRecord[],
  judge: Judge,
): Promise<Delivery[]> {
  const target = targetOf(operation);
  const deliveries = new Map<string, Delivery>();
  const acknowledge = (): Verdict => "acknowledge";
  for (const record of records) {
    const message = readMessage(runtime, target, record);
    if (message.unreadable) {
      await judge(record, setAsideUnreadable(runtime, target, record, message.unreadable).then(acknowledge));
      continue;
    }
    // One copy is enough: whatever becomes of it, its receipt or its message carries the work on.
    const identity = `${message.id}/${message.draft?.fingerprint}`;
    if (deliveries.has(identity)) await judge(record, Promise.resolve(acknowledge()));
    else deliveries.set(identity, { ...message, record });
  }
  return [...deliveries.values()];
}
