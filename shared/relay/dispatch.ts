import type { Subscriptions } from "../definitions/links.ts";
import type { Runtime } from "../execution/runtime.ts";
import { deliveryOf, envelopeOf, noticeOf } from "../receipts/envelope.ts";
import { ended, MAX_QUEUE_DELAY, nameOf, type Receipt } from "../receipts/receipt.ts";
import { Snapshot } from "../store/snapshot.ts";
import { own } from "../values/json-value.ts";
import { SECOND } from "../values/time.ts";
import type { OutgoingMessage, Sender } from "./sender.ts";

/** What the relay and the sweeper work with. */
export interface Relay {
  readonly runtime: Runtime;
  readonly sender: Sender;
  readonly subscriptions: Subscriptions;
}

/** Sends what these receipts call for. Sending twice is harmless. Resolves to those that failed, with the reason. */
export async function dispatch(relay: Relay, receipts: readonly Receipt[]): Promise<Map<Receipt, Error>> {
  const failures = new Map<Receipt, Error>();
  const now = relay.runtime.now();
  const inOrder = receipts.toSorted((a, b) => (a.order?.position ?? 0) - (b.order?.position ?? 0));
  const outgoing = new Map<OutgoingMessage, Receipt>();
  const work: Promise<unknown>[] = [];
  const attempt = (receipt: Receipt, task: Promise<unknown>): number =>
    work.push(task.catch((error: Error) => failures.set(receipt, error)));

  for (const receipt of inOrder) {
    if (receipt.status === "queued" && receipt.kind === "event") attempt(receipt, publish(relay, receipt));
    else if (receipt.status === "queued" && receipt.unreadable) attempt(receipt, resendBody(relay, receipt));
    else {
      const message = messageFor(receipt, now);
      if (message) outgoing.set(message, receipt);
    }
  }
  for (const [message, error] of await relay.sender.send([...outgoing.keys()]))
    failures.set(outgoing.get(message) as Receipt, error);
  await Promise.all(work);
  return failures;
}

function messageFor(receipt: Receipt, now: number): OutgoingMessage | undefined {
  const { id, status, wake, dueAt = now, order, trace } = receipt;
  const addressed = { name: nameOf(receipt), lane: order?.lane };
  if (status !== "queued")
    return wake && status !== "failed" ? { ...addressed, body: noticeOf(wake), delaySeconds: 0 } : undefined;
  // What is due later than SQS can delay it is left to the sweeper.
  if (dueAt - now > MAX_QUEUE_DELAY) return undefined;
  return {
    ...addressed,
    body: noticeOf(id),
    delaySeconds: Math.max(0, Math.ceil((dueAt - now) / SECOND)),
    xray: trace?.xray,
  };
}

function markSent({ runtime }: Relay, { id }: Receipt, messages?: readonly string[]): Promise<unknown> {
  return runtime.receipts.change(id, (current) =>
    current?.status === "queued" ? ended(current, { status: "published", messages }) : undefined,
  );
}

/** Each subscriber gets its receipt first. From then on the sweeper sees to it, whatever the topic and queues lose. */
async function publish(relay: Relay, event: Receipt): Promise<void> {
  const { runtime, sender, subscriptions } = relay;
  const subscribers = new Set(event.lineage?.flatMap((name) => own(subscriptions, name) ?? []));
  const deliveries = [...subscribers].map((subscriber) => deliveryOf(event, subscriber, runtime.now()));
  const create = (delivery: Receipt): Promise<unknown> => {
    const snapshot = new Snapshot(runtime.database);
    snapshot.assumeAbsent(runtime.receipts.address(delivery.id));
    return runtime.receipts.change(delivery.id, (current) => (current ? undefined : delivery), { snapshot });
  };
  await Promise.all(deliveries.map(create));
  await sender.publish(nameOf(event), envelopeOf(event));
  await markSent(
    relay,
    event,
    deliveries.map(({ id }) => id),
  );
}

/** A message that could not be read is replayed as it came. If it still cannot be, it is set aside again. */
async function resendBody(relay: Relay, receipt: Receipt): Promise<void> {
  const [failure] = await relay.sender.send([{ name: nameOf(receipt), body: receipt.input ?? "", delaySeconds: 0 }]);
  if (failure) throw failure[1];
  await markSent(relay, receipt);
}
