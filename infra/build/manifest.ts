import type { FileRoute, Links, Operation, Route, Target, Wiring } from "../../shared/internal/definitions.ts";
import { digest } from "../../shared/internal/values.ts";
import type { BundlingSettings } from "./bundling.ts";
import type { Contract } from "./contract/contract.ts";
import type { DescribedEntity } from "./described-entity.ts";
import type { RouteKey } from "./ways-in.ts";

export type JsonSchema = Record<string, unknown>;

export type DescribedTrigger = Wiring & {
  readonly label: string;
  /** Whether what comes to it, and the input made of that, hold nothing sensitive. */
  readonly plain: boolean;
  readonly body?: JsonSchema | undefined;
};

export interface DescribedWorkflow {
  readonly key?: string | undefined;
  /** Each stage, with the stages whose names are in its code. That is for drawing, and decides nothing. */
  readonly stages: Readonly<Record<string, readonly string[]>>;
  /** The stages that have been renamed, with today's names. */
  readonly renamed?: Readonly<Record<string, string>> | undefined;
  readonly signals: readonly string[];
  /** A stack that an earlier release deployed has neither of these. */
  readonly signalData?: readonly SignalData[];
  /** The stages that `receives` names, each with the signal or the command's branches that a run must bring there. */
  readonly needs?: Readonly<Record<string, { readonly signal?: string; readonly branches?: string }>>;
}

export interface SignalData {
  readonly name: string;
  readonly schema: JsonSchema | undefined;
  readonly plainFields: readonly string[] | undefined;
}

/** One definition as plain data. Entities and messages include those of the commands it runs. */
export interface Outline
  extends Pick<
    Operation,
    | "name"
    | "kind"
    | "description"
    | "tags"
    | "from"
    | "mode"
    | "requireKey"
    | "orderBy"
    | "whenContended"
    | "audit"
    | "rejects"
    | "delivery"
    | "lambda"
    | "limits"
  > {
  readonly route?:
    | (Omit<Route, "responseHeaders"> & FileRoute & { readonly responseHeaders: readonly string[] })
    | undefined;
  readonly triggers: readonly DescribedTrigger[];
  readonly workflow?: DescribedWorkflow | undefined;
  /** Set if its input has something sensitive: the fields that have not. */
  readonly plainFields?: readonly string[] | undefined;
  /** What it may do across tenants, in words. */
  readonly powers: readonly string[];
  /** Whether it takes its tenant from its input. */
  readonly namesTenant: boolean;
  readonly routed: boolean;
  readonly queued: boolean;
  readonly batchSize: number;
  readonly isSequence: boolean;
  /** Whether its result holds a secret. */
  readonly isShownOnce: boolean;
  readonly takesSteps: boolean;
  /** Whether it is a sequence, or runs a command that has steps. */
  readonly runsSteps: boolean;
  readonly public: boolean;
  readonly roles: readonly string[];
  readonly scopes: readonly string[];
  readonly entities: readonly string[];
  /** Those of them that it may write. */
  readonly writes: readonly string[];
  readonly hasTotals: boolean;
  /** Whether any of its middleware has `permit`. */
  readonly hasPermits: boolean;
  readonly secrets: readonly string[];
  readonly sends: readonly string[];
  readonly publishes: readonly string[];
  /** This service's subscribers to those events. */
  readonly notifies: readonly string[];
  /** What its own handler declares, without those of inner commands. */
  readonly own: Readonly<Record<"runs" | "sends" | "publishes", readonly string[]>>;
  /** The events it lists. */
  readonly on: readonly string[];
  readonly links: Links;
  readonly target: Target;
  /** The command that is sent when its work fails. */
  readonly follower?: Target | undefined;
  /** The queued definitions that it shares a limit with, itself included, which it calls when a turn is free. */
  readonly sharers: readonly string[];
}

/** A definition in a project's files. */
export interface Described extends Outline {
  /** Relative to the manifest's directory, with forward slashes. */
  readonly file: string;
  readonly module: string;
  /** The names of its middleware, outermost first. */
  readonly chain: readonly string[];
  /** The events it lists, and all of their descendants. */
  readonly receives: readonly string[];
  readonly input?: JsonSchema | undefined;
  readonly output?: JsonSchema | undefined;
  /** Whether a success can have no body. */
  readonly mayLackResult: boolean;
}

/** Everything that is defined under one `functions/` directory. */
export interface Manifest {
  readonly directory: string;
  readonly bundling: BundlingSettings;

  /** The folder of each package that `bundling.json` lists, if it is on this machine. */
  readonly packages: Readonly<Record<string, string | undefined>>;
  /** What may not work as its author expects. */
  readonly warnings: readonly string[];
  readonly pipelineFile?: string | undefined;
  readonly monitoring?: { readonly hasOnError?: boolean; readonly hasTracing?: boolean } | undefined;
  readonly definitions: readonly Described[];
  readonly entities: readonly DescribedEntity[];
  readonly contract: Contract;
  /** The exports through which all the entities can be reached. */
  readonly entitySources: readonly { readonly file: string; readonly exported: string }[];
}

/** What the construct knows that decides which parts of the runtime are bundled. */
export interface Switches {
  readonly hasEventBus: boolean;
  readonly legacy: boolean;
}

/** The functions that every service has. No definition's name starts with an underscore. */
export const SYSTEM_FUNCTIONS = {
  status: "_status",
  relay: "_relay",
  sweeper: "_sweeper",
  deadLetters: "_dead-letters",
} as const;

/** The environment variable that names a function's definition. */
export const NAME_VARIABLE = "ONCEWARD_FUNCTION";

/** A definition that is only run inside other commands needs no function. */
export function hasFunction({ routed, queued }: Outline): boolean {
  return routed || queued;
}

/** The queues that its function sends to: those of the commands that it sends and of its events' subscribers, and its own if it accepts work. */
export function queuesSentToBy(definition: Outline): string[] {
  const { name, sends, routed, queued, mode, triggers, whenContended, workflow, limits, sharers, notifies } =
    definition;
  const accepts = triggers.length > 0 || (routed && (mode === "deferred" || whenContended === "queue"));
  return [
    ...new Set([...sends, ...notifies, ...sharers, ...(accepts || workflow || (queued && limits) ? [name] : [])]),
  ];
}

/** The workflows that its handler can signal. */
export function signalledBy({ links }: Outline): string[] {
  const targets = Object.values(links).flatMap((byAlias) => Object.values(byAlias));
  return [...new Set(targets.filter(({ signals }) => signals).map(({ name }) => name))];
}

/** The triggers whose messages come through a queue. */
export function intakesOf({ triggers }: Pick<Outline, "triggers">): Extract<DescribedTrigger, { source: unknown }>[] {
  return triggers.filter((trigger) => trigger.type !== "webhook" && trigger.type !== "schedule");
}

/** Names the queue that is made for a trigger. No definition's name holds an underscore. */
export function intakeName(command: string, label: string): string {
  return `${command.slice(0, 30)}_${digest(command, label).slice(0, 10)}`;
}

/** Whether it has status routes of its own, with no authorizer. Everyone is anonymous there, as its senders are. */
export function hasPublicStatus(definition: Outline): boolean {
  return definition.public && definition.routed && definition.mode === "deferred";
}

/** The routes on a command's `Location`. */
export function statusRoutes(name = "{name}"): RouteKey[] {
  const path = `/commands/${name}/{id}`;
  return [
    { method: "GET", path },
    { method: "DELETE", path },
    { method: "GET", path: `${path}/messages` },
  ];
}
