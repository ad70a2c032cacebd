import { batchSizeOf, type Operation, queueName, subscriptionsOf } from "../../shared/internal/definitions.ts";
import type { BatchResponse } from "../../shared/internal/runtime.ts";
import {
  type Envelope,
  type LambdaContext,
  type Postpone,
  type Relay,
  type Runtime,
  type Sender,
  streamRelay,
  sweeper,
  triggeredHandler,
} from "../../shared/internal/runtime.ts";
import { SECOND } from "../../shared/internal/values.ts";
import type { ObservedDatabase } from "./database.ts";
import type { Injector, Invoke } from "./injector.ts";

interface Waiting {
  readonly id: string;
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
  readonly #invoke: Invoke;
  readonly #injector: Injector | undefined;
  #waiting: Waiting[] = [];
  /** An event that is held back from a subscriber. */
  #late: { readonly name: string; readonly sentBefore: number; readonly release: () => unknown } | undefined;
  #relayed = 0;
  #sent = 0;
  /** The queue whose batch is being run. */
  #busy: string | undefined;

  constructor(
    runtime: Runtime,
    database: ObservedDatabase,
    operations: ReadonlyMap<string, Operation>,
    invoke: Invoke,
    injector: Injector | undefined,
  ) {
    this.#invoke = invoke;
    this.#injector = injector;
    const listed = [...operations.values()].map(({ name, on }) => ({ name, on: on.map((event) => event.name) }));
    const enqueue = (name: string, body: string, delaySeconds = 0): number =>
      this.#waiting.push({
        id: String(this.#sent++),
        name,
        body,
        visibleAt: runtime.now() + delaySeconds * SECOND,
        receives: 0,
      });
    const sender: Sender = {
      async send(outgoing) {
        // A FIFO queue takes no delay.
        for (const { name, body, delaySeconds, orderingKey } of outgoing)
          enqueue(name, body, orderingKey ? 0 : delaySeconds);
        return new Map();
      },
      publish: async (_event, envelope) => {
        const { lineage }: Envelope = JSON.parse(envelope);
        for (const { name } of listed.filter(({ on }) => on.some((event) => lineage.includes(event)))) {
          if (injector?.isLate(name, lineage[0] ?? ""))
            this.#late = { name, sentBefore: this.#sent, release: () => enqueue(name, envelope) };
          else enqueue(name, envelope);
        }
      },
      inspect: async (name) => {
        const all = this.#waiting.filter((message) => message.name === name);
        const waiting = all.filter(({ visibleAt }) => visibleAt <= runtime.now()).length;
        const timeoutMs = (operations.get(name)?.lambda.timeoutSeconds ?? 10) * SECOND;
        return { waiting, inFlight: Number(this.#busy === name), timeoutMs };
      },
    };
    this.#relay = { runtime, sender, subscriptions: subscriptionsOf(listed) };
    this.#database = database;
    this.#operations = operations;
  }

  async sweep(): Promise<void> {
    await sweeper(this.#relay)({}, contextWith(55));
  }

  async drain(copies: number, waits: boolean): Promise<void> {
    const { runtime } = this.#relay;
    if (this.#injector?.isOver) this.#releaseLate();
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const written = this.#database.written.slice(this.#relayed);
      this.#relayed += written.length;
      const changes = written.filter(({ table }) => table === runtime.settings.receiptsTable);
      const Records = changes.map(({ item }, position) => ({
        dynamodb: { NewImage: item, SequenceNumber: String(position) },
      }));
      // Under faults, one at a time, so that every run has its events in the same order.
      for (const part of this.#injector ? Records.map((record) => [record]) : [Records])
        await streamRelay(this.#relay)({ Records: part });
      const now = runtime.now();
      const { due = [], later = [] } = Object.groupBy(this.#waiting, ({ visibleAt, receives }) =>
        visibleAt <= now || (receives > 0 && !waits) ? "due" : "later",
      );
      if (due.length === 0 && this.#relayed === this.#database.written.length) return;
      this.#waiting = later;
      for (const [name, messages] of Map.groupBy(due, (message) => message.name)) {
        const size = batchSizeOf(this.#operations.get(name) as Operation);
        for (let from = 0; from < messages.length; from += size) {
          const extra = Number(this.#injector?.isDuplicated(name, "message") ?? false);
          await this.#deliver(name, messages.slice(from, from + size), copies + extra, waits);
        }
        if (this.#late?.name === name && messages.some(({ id }) => Number(id) >= (this.#late?.sentBefore ?? 0)))
          this.#releaseLate();
      }
    }
    throw new Error(`the queues were still busy after ${MAX_ROUNDS} rounds`);
  }

  #releaseLate(): void {
    this.#late?.release();
    this.#late = undefined;
  }

  /** Unless it `waits`, a backoff is not waited out, and one drain takes failing work all the way to `failed`. */
  async #deliver(name: string, messages: readonly Waiting[], copies: number, waits: boolean): Promise<void> {
    const { runtime } = this.#relay;
    const operation = this.#operations.get(name) as Operation;
    const visibleAt = new Map<string, number>();
    const postpone: Postpone = async ({ messageId }, seconds) =>
      visibleAt.set(messageId, runtime.now() + seconds * SECOND);
    const Records = messages.map(({ id, body, receives }) => {
      return {
        messageId: id,
        receiptHandle: "",
        body,
        eventSourceARN: queueName(runtime.settings.service, name, false),
        attributes: { ApproximateReceiveCount: String(receives + 1) },
      };
    });
    this.#busy = name;
    const handler = triggeredHandler(runtime, operation, postpone, { waits });
    const answer = await this.#invoke(operation, () =>
      handler({ Records }, contextWith(operation.lambda.timeoutSeconds)),
    );
    const { batchItemFailures = messages.map(({ id }) => ({ itemIdentifier: id })) } = (answer ??
      {}) as Partial<BatchResponse>;
    this.#busy = undefined;
    const failed = new Set(batchItemFailures.map(({ itemIdentifier }) => itemIdentifier));
    for (const message of messages.filter(({ id }) => failed.has(id)))
      this.#waiting.push({ ...message, receives: message.receives + 1, visibleAt: visibleAt.get(message.id) ?? 0 });
    if (copies > 1)
      await this.#deliver(
        name,
        messages.filter(({ id }) => !failed.has(id)),
        copies - 1,
        waits,
      );
  }
}
