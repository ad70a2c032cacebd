import type * as z from "zod";
import type {
  AnswerOf,
  AuditEntry,
  BranchProgress,
  CodeOf,
  Command,
  Definition,
  Entity,
  Event,
  InputOf,
  ItemOf,
  Key,
  Outcome,
  Pipeline,
  Problem,
  Query,
  Service,
  SignalsOf,
  Workflow,
} from "../../shared/internal/types.ts";
import type { FailedWork } from "../operations/failed-work.ts";

export interface Who {
  /** Default: `tester`. */
  readonly id?: string;
  /** Default: `test`. */
  readonly tenant?: string;
  /** Default: none. */
  readonly roles?: readonly string[];
  /** Default: none. */
  readonly scopes?: readonly string[];
}

/** Where a command or query stands. Nothing is thrown: every ending is a value to assert on. */
export type Answer<Result = unknown, Code extends string = string> = {
  readonly id: string;
  readonly replayed: boolean;
  /** Where a workflow's run is, until it ends. */
  readonly stage?: string;
  /** The limit that holds it back, and until when, if that is known. */
  readonly heldBy?: "rate" | "concurrency" | "debounce" | "pause";
  readonly heldUntil?: string;
  /** How far its latest fan-out has got. */
  readonly branches?: BranchProgress;
  /** How it will end, once it has undone what it must. */
  readonly ending?: "succeeded" | "rejected" | "cancelled";
  /** The response's headers, by their names in lower case. It is not enumerable. */
  readonly headers?: Readonly<Record<string, string>>;
} & (
  | Outcome<Result, Code>
  | { readonly status: "queued" | "scheduled" | "waiting" | "cancelled" }
  | {
      readonly status: "invalid" | "denied" | "unavailable" | "error" | "failed";
      readonly code: string;
      readonly problem: Problem;
    }
);

export interface SendOptions {
  /** An idempotency key. Default: none. */
  readonly key?: string;
  /** Schedules a deferred command. Default: now. */
  readonly deliverAt?: Date;
}

/** Acts as one caller, within that caller's tenant. */
export interface TestCaller {
  /** Sends a command through its whole chain. A deferred one stays `queued` until `drain`. */
  send<C extends Command>(
    command: C,
    input: InputOf<C>,
    options?: SendOptions,
  ): Promise<Answer<AnswerOf<C>, CodeOf<C>>>;
  query<Q extends Query>(query: Q, input: InputOf<Q>): Promise<Answer<AnswerOf<Q>, CodeOf<Q>>>;
  /** Where a command that was sent stands now. For a caller from `as` who may not read it, that is `not-found`. */
  status<Result, Code extends string>(sent: Answer<Result, Code>): Promise<Answer<Result, Code>>;
  /** Signals the run with this key, or if the workflow has no `key`, with this id. The signal waits for `drain`. */
  signal<W extends Workflow, Name extends keyof SignalsOf<W> & string>(
    workflow: W,
    key: string | number | bigint,
    name: Name,
    data: SignalsOf<W>[Name],
  ): Promise<Answer>;
  /** Cancels work that is waiting, and says whether it could. A workflow's run is undone and ends in `drain`. */
  cancel(sent: { readonly id: string }): Promise<boolean>;
  /** Publishes an event as a handler would. */
  publish<E extends Event>(event: E, data: z.input<E["data"]>): Promise<void>;
  seed<E extends Entity>(entity: E, ...items: ItemOf<E>[]): Promise<void>;
  get<Item>(key: Key<Item>): Promise<Item | undefined>;
  /** Makes the next commit that involves this item lose to another writer, who stores `change(item)`. */
  forceConflict<Item>(key: Key<Item>, change?: (item: Item) => Item): void;
}

/** The next version of a service's code. */
export interface Deployment {
  /** All the definitions of the next version. */
  readonly definitions: readonly Definition[];
  /** Default: the one that it has. */
  readonly pipeline?: Pipeline | undefined;
  /** The subjects whose harmful changes you mean, as for `onceward:accept`. Default: none. */
  readonly accept?: readonly string[];
}

/** A service with tables of its own. It is also its default caller, who can read and cancel anyone's work. */
export interface TestService extends TestCaller, AsyncDisposable {
  /** The default caller, with these differences. They read and cancel only what they could when deployed. */
  as(who: Who): TestCaller;
  /** From now on, handlers get `instance` for this service. */
  replace<Instance>(service: Service<Instance>, instance: NoInfer<Instance>): void;
  /**
   * Runs all queued work that is due, and all that follows from it. `copies: 2` delivers every message twice.
   * With `backoff`, work that fails waits for `advance` as it would for the clock. Without, it is tried again at once.
   */
  drain(options?: { readonly copies?: number; readonly backoff?: boolean }): Promise<void>;
  /**
   * Moves the clock on. What falls due waits for `drain`, and that includes every tick of a schedule.
   * With `outage`, the service was down meanwhile, and each schedule's `missed` and `overlap` say which ticks run.
   * With `drain`, the clock stops at each time that something is due, and runs it, as if the time really passed.
   */
  advance(by: {
    /** Added to the other units. Default: 0. */
    readonly seconds?: number;
    /** Default: 0. */
    readonly minutes?: number;
    /** Default: 0. */
    readonly hours?: number;
    /** Default: 0. */
    readonly days?: number;
    /** The service was down meanwhile. Default: false. */
    readonly outage?: boolean;
    /** Runs work as it falls due. Default: false. */
    readonly drain?: boolean;
  }): Promise<void>;
  /** Hands a command's trigger a body, or a schedule its time, with no signature. It gives the commands that were queued, and the body if it failed. */
  fire(
    command: Command,
    event?: {
      /** Needed if the command has several. Its label, name or type. Default: its only one. */
      readonly trigger?: string;
      /** Text as it is, and anything else as JSON. Default: empty. */
      readonly body?: unknown;
      /** A schedule's tick. Default: now. */
      readonly at?: Date;
      /** The event's id, if its body and headers have none. Default: a random one. */
      readonly id?: string;
      /** A webhook's headers, or a message's attributes. Default: none. */
      readonly headers?: Readonly<Record<string, string>>;
    },
  ): Promise<Answer[]>;
  /** Makes a request to a webhook, which checks its signature. */
  webhook(
    path: string,
    request: {
      /** Default: empty. */
      readonly body?: string | Uint8Array;
      /** Default: none. */
      readonly headers?: Readonly<Record<string, string>>;
      /** Default: `POST`. */
      readonly method?: "POST" | "GET";
    },
  ): Promise<{ readonly status: number; readonly body: string }>;
  /** Replaces the definitions. Stored data and waiting work stay. It throws for a change that would stop synthesis. */
  deploy(deployment: Deployment): Promise<void>;
  /** Runs `onceward backfill` to its end. Other work that is queued goes on waiting. */
  backfill(
    entity: Entity,
    options?: {
      /** Counts, and changes nothing. Default: false. */
      readonly dryRun?: boolean;
      /** Fields that the schema has dropped, as for `--remove`. Default: none. */
      readonly remove?: readonly string[];
    },
  ): Promise<{
    readonly items: number;
    readonly changed: number;
    readonly clashes: number;
    readonly errors: number;
    /** In a dry run over an entity with totals: how many items and groups are miscounted. */
    readonly drift?: number;
    /** With `remove`: how many items have lost a field, and how many are known to hold none of them now. */
    readonly removed?: number | undefined;
    readonly cleared?: number | undefined;
    readonly findings: readonly { readonly key: string; readonly detail: string }[];
  }>;
  /** What `onceward jobs` would list as needing a backfill. A `rule` is like `index byName`, `unique email`, `total sales` or `expiry`. */
  incomplete(): Promise<{ readonly entity: string; readonly rule: string }[]>;
  readonly now: Date;
  /** The events that were committed, oldest first. */
  events(): { readonly name: string; readonly tenant: string; readonly data: unknown }[];
  /** The audit entries, oldest first. */
  audit(): AuditEntry[];
  /** The functions' log lines. */
  readonly logs: readonly Readonly<Record<string, unknown>>[];
  /** What the kit has made for an `existingTable`, and the settings of a `DynamoDBClient` that reaches it. */
  existingTable(name: string): {
    readonly tableName: string;
    readonly connection: {
      endpoint: string;
      region: string;
      credentials: { accessKeyId: string; secretAccessKey: string };
    };
  };
  failed(): Promise<FailedWork[]>;
  /** Queues failed work again, as `onceward replay` does. */
  replay(id: string): Promise<void>;
  /** Gives up on failed work, as `onceward discard` does. */
  discard(id: string): Promise<void>;
  /** Settles an unsettled call, or those that failed work has begun, as `onceward settle` does. */
  settle(id: string, note?: string): Promise<void>;
  /** Sends a run that is waiting or has failed to a stage, as `onceward move` does. The stage runs in `drain`. */
  move(id: string, stage: string): Promise<void>;
  /** Runs `onceward for-each` to its end. The commands that it sends wait for `drain`. */
  forEach(
    entity: Entity,
    command: Command,
    options?: {
      /** More fields for every input, besides the item's key. Default: none. */
      readonly input?: Readonly<Record<string, unknown>>;
      /** Default: every tenant. */
      readonly tenant?: string;
      /** Counts, and sends nothing. Default: false. */
      readonly dryRun?: boolean;
    },
  ): Promise<{
    readonly items: number;
    readonly sent: number;
    readonly errors: number;
    readonly findings: readonly { readonly key: string; readonly detail: string }[];
  }>;
  /** Runs `onceward erase`, for all of a tenant or for the inputs and results of a caller or an item. */
  erase(subject: {
    readonly tenant?: string;
    readonly caller?: string;
    readonly item?: Key;
    /** With `item`, the ids of more commands to count as its own. Default: none. */
    readonly include?: readonly string[];
  }): Promise<{
    /** How many rows there were of each kind: an entity's name, `receipts`, `waiting work` or `audit entries`. */
    readonly erased: Readonly<Record<string, number>>;
    readonly isComplete: boolean;
    /** The ids of work that is left to finish. */
    readonly unended: readonly string[];
    /** With `item`, the ids of commands that may hold its values, and that it has left. */
    readonly related?: readonly string[];
  }>;
  /** Drops the tables. `await using` does this for you. */
  close(): Promise<void>;
}
