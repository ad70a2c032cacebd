import type * as z from "zod";
import type { Problem } from "../values/problem.ts";
import type { Command } from "./definition.ts";
import type { Entity, ItemOf, Key } from "./entity.ts";
import type { Event } from "./event.ts";
import type { Middleware } from "./middleware.ts";
import type { Request } from "./request.ts";
import type { InstancesOf, Services } from "./service.ts";

export type None = Record<never, never>;
export type Entities = Readonly<Record<string, Entity>>;
export type Keys = Readonly<Record<string, Key | readonly Key[]>>;
export type Rejections = Readonly<Record<string, number>>;
export type Sends = Readonly<Record<string, () => Promise<unknown>>>;
export type Runs = Readonly<Record<string, Command>>;
export type Publishes = Readonly<Record<string, Event>>;
export type Steps = Readonly<Record<string, z.ZodType>>;

/** How a command ended: with its result, or with one of its declared rejections. */
export type Outcome<Result = unknown, Code extends string = string> =
  | { readonly status: "succeeded"; readonly result: Result }
  | { readonly status: "rejected"; readonly code: Code; readonly problem: Problem<Code> };

export interface PageOptions {
  /** From 1 to 1,000. Default: 50. */
  readonly limit?: number | undefined;
  /** From the page before. */
  readonly cursor?: string | undefined;
  /** Default: ascending. */
  readonly order?: "ascending" | "descending";
}

type PartitionOf<E extends Entity, Name extends keyof E["indexes"]> = {
  readonly [Field in E["indexes"][Name]["partition"][number] & keyof ItemOf<E>]: NonNullable<ItemOf<E>[Field]>;
};

interface Reader<E extends Entity> {
  /** The item with this key, in the caller's tenant. */
  get(...key: Parameters<E["key"]>): Promise<ItemOf<E> | undefined>;
  /** One page of an index. It is eventually consistent, and the commit does not check it. */
  query<Name extends keyof E["indexes"]>(
    index: Name,
    partition: PartitionOf<E, Name>,
    options?: PageOptions,
  ): Promise<{ items: ItemOf<E>[]; cursor?: string }>;
}

interface Writer<E extends Entity> extends Reader<E> {
  /** Creates or replaces an item, in the commit. */
  put(item: ItemOf<E>): void;
  /** Deletes an item, in the commit. */
  delete(...key: Parameters<E["key"]>): void;
}

export type Readers<Uses extends Entities> = { readonly [Alias in keyof Uses]: Reader<Uses[Alias]> };
export type Writers<Uses extends Entities> = { readonly [Alias in keyof Uses]: Writer<Uses[Alias]> };

type Found<Wanted> = Wanted extends Key<infer Item> ? Item | undefined : never;
type Loaded<Load> = {
  readonly [Alias in keyof Load]: Load[Alias] extends readonly (infer Each)[] ? Found<Each>[] : Found<Load[Alias]>;
};

type ValuesOf<List> = List extends readonly [Middleware<infer Values>, ...infer Rest]
  ? (Values extends object ? Values : unknown) & ValuesOf<Rest>
  : unknown;

/** What every handler is given. */
export interface HandlerContext<Load, Rejects, Needs extends Services, Decorators> extends Request {
  /** The items that `load` named. */
  readonly loaded: Loaded<Load>;
  readonly services: InstancesOf<Needs>;
  /** What the listed middleware returned from `before`. */
  readonly values: ValuesOf<Decorators>;
  /** Ends the handler with a declared refusal. Its writes and messages are dropped. */
  readonly reject: (code: keyof Rejects & string, detail?: string) => never;
}

export interface SendOptions {
  /** Up to a year. */
  readonly delaySeconds?: number;
}

type Sender<Import extends () => Promise<unknown>> =
  Awaited<ReturnType<Import>> extends { readonly default: Command<string, infer Input> }
    ? (input: Input, options?: SendOptions) => string
    : "the imported file's default export is not a command";

export interface RunOptions {
  /** Tells this call from the handler's other calls of the command, where the command has steps. Default: its input. */
  readonly key?: string;
}

type Runner<Inner> =
  Inner extends Command<string, infer Input, infer Result, infer Code>
    ? (input: Input, options?: RunOptions) => Promise<Outcome<Result, Code>>
    : never;

interface Step<Schema extends z.ZodType> {
  /** Whether the call was begun, now or in an earlier attempt or delivery. If so, it may have taken effect. */
  readonly started: boolean;
  /** Makes the call, unless its result is on record. Give `token` to the provider as its idempotency key. */
  run(call: (token: string) => z.input<Schema> | Promise<z.input<Schema>>): Promise<z.output<Schema>>;
}

/** What the handlers of commands and subscribers can do besides reading. */
export interface Effects<
  Uses extends Entities,
  Sent extends Sends,
  Ran,
  Published extends Publishes,
  Called extends Steps,
> {
  readonly tx: Writers<Uses>;
  /** Queues a command in the commit, and returns its id. */
  readonly send: { readonly [Alias in keyof Sent]: Sender<Sent[Alias]> };
  /** Runs a command inside this transaction. */
  readonly run: { readonly [Alias in keyof Ran]: Runner<Ran[Alias]> };
  /** Publishes an event in the commit. */
  readonly publish: { readonly [Alias in keyof Published]: (data: z.input<Published[Alias]["data"]>) => void };
  readonly steps: { readonly [Name in keyof Called]: Step<Called[Name]> };
}
