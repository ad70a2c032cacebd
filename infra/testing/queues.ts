import { subscriptionsOf } from "../../shared/definitions/links.ts";
import type { Operation } from "../../shared/definitions/operation.ts";
import { batchSizeOf } from "../../shared/definitions/operation.ts";
import type { Runtime } from "../../shared/execution/runtime.ts";
import type { LambdaContext } from "../../shared/http/event.ts";
import { queueConsumer } from "../../shared/queue/consumer.ts";
import type { Envelope } from "../../shared/receipts/envelope.ts";
import type { Relay } from "../../shared/relay/dispatch.ts";
import type { Sender } from "../../shared/relay/sender.ts";
import { streamRelay } from "../../shared/relay/stream.ts";
import { sweeper } from "../../shared/relay/sweeper.ts";
import { SECOND } from "../../shared/values/time.ts";
import type { ObservedDatabase } from "./database.ts";

interface Waiting {
  readonly name: string;
  readonly body: string;
  readonly visibleAt: number;
  readonly receives: number;
}

const MAX_ROUNDS = 1000;

export function contextWith(seconds = 10): LambdaContext {
  const end = performance.now() + seconds * SECOND;
  return { getRemainingTimeInMillis: () => end - performance.now() };
}

/** The real relay, sweeper and consumers, joined by lists that move only when a test drains them. */
export class Queues {
  readonly #relay: Relay;
  readonly #database: ObservedDatabase;
  readonly #operations: ReadonlyMap<string, Operation>;
  #waiting: Waiting[] = [];
  #relayed = 0;

  constructor(runtime: Runtime, database: ObservedDatabase, operations: ReadonlyMap<string, Operation>) {
    const listed = [...operations.values()].map(({ name, on }) => ({ name, on: on.map((event) => event.name) }));
    const enqueue = (name: string, body: string, delaySeconds = 0): number =>
      this.#waiting.push({ name, body, visibleAt: runtime.now() + delaySeconds * SECOND, receives: 0 });
    const sender: Sender = {
      async send(outgoing) {
        for (const { name, body, delaySeconds } of outgoing) enqueue(name, body, delaySeconds);
        return new Map();
      },
      async publish(_event, envelope) {
        const { lineage }: Envelope = JSON.parse(envelope);
        for (const { name, on } of listed) if (on.some((event) => lineage.includes(event))) enqueue(name, envelope);
      },
    };
    this.#relay = { runtime, sender, subscriptions: subscriptionsOf(listed) };
    this.#database = database;
    this.#operations = operations;
  }

  async sweep(): Promise<void> {
    await sweeper(this.#relay)({}, contextWith(55));
  }

  async drain(copies: number): Promise<void> {
    const { runtime } = this.#relay;
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const written = this.#database.written.slice(this.#relayed);
      this.#relayed += written.length;
      const changes = written.filter(({ table }) => table === runtime.settings.receiptsTable);
      await streamRelay(this.#relay)({
        Records: changes.map(({ item }, position) => ({
          dynamodb: { NewImage: item, SequenceNumber: String(position) },
        })),
      });
      const now = runtime.now();
      const { due = [], later = [] } = Object.groupBy(this.#waiting, ({ visibleAt }) =>
        visibleAt <= now ? "due" : "later",
      );
      if (due.length === 0 && this.#relayed === this.#database.written.length) return;
      this.#waiting = later;
      for (const [name, messages] of Map.groupBy(due, (message) => message.name)) {
        const size = batchSizeOf(this.#operations.get(name) as Operation);
        for (let from = 0; from < messages.length; from += size)
          await this.#deliver(name, messages.slice(from, from + size), copies);
      }
    }
    throw new Error(`the queues were still busy after ${MAX_ROUNDS} rounds`);
  }

  async #deliver(name: string, messages: readonly Waiting[], copies: number): Promise<void> {
    // A backoff is not waited out, so one drain takes failing work all the way to `failed`.
    const consume = queueConsumer(this.#relay.runtime, this.#operations.get(name) as Operation, async () => undefined);
    const Records = messages.map(({ body, receives }, position) => {
      return {
        messageId: String(position),
        receiptHandle: "",
        body,
        eventSourceARN: name,
        attributes: { ApproximateReceiveCount: String(receives + 1) },
      };
    });
    const { batchItemFailures } = await consume(
      { Records },
      contextWith(this.#operations.get(name)?.lambda.timeoutSeconds),
    );
    const failed = new Set(batchItemFailures.map(({ itemIdentifier }) => Number(itemIdentifier)));
    this.#waiting.push(
      ...messages
        .filter((_, position) => failed.has(position))
        .map((message) => ({ ...message, receives: message.receives + 1 })),
    );
    if (copies > 1)
      await this.#deliver(
        name,
        messages.filter((_, position) => !failed.has(position)),
        copies - 1,
      );
  }
}
