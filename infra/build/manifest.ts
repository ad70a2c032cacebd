import type { Links, Operation, Target } from "../../shared/internal/definitions.ts";
import type { BundlingSettings } from "./bundling.ts";

export type JsonSchema = Record<string, unknown>;

/** One definition as plain data. Entities and messages include those of the commands it runs. */
export interface Described
  extends Pick<
    Operation,
    | "name"
    | "kind"
    | "description"
    | "mode"
    | "route"
    | "requireKey"
    | "orderBy"
    | "audit"
    | "rejects"
    | "delivery"
    | "lambda"
  > {
  /** Relative to the manifest's directory, with forward slashes. */
  readonly file: string;
  readonly module: string;
  readonly routed: boolean;
  readonly queued: boolean;
  readonly batchSize: number;
  readonly public: boolean;
  readonly roles: readonly string[];
  readonly scopes: readonly string[];
  /** The names of its middleware, outermost first. */
  readonly chain: readonly string[];
  readonly entities: readonly string[];
  readonly secrets: readonly string[];
  readonly sends: readonly string[];
  readonly publishes: readonly string[];
  /** What its own handler declares, without those of inner commands. */
  readonly own: Readonly<Record<"runs" | "sends" | "publishes", readonly string[]>>;
  /** The events it lists. */
  readonly on: readonly string[];
  /** Those, and all of their descendants. */
  readonly receives: readonly string[];
  readonly links: Links;
  readonly target: Target;
  readonly input?: JsonSchema | undefined;
  readonly output?: JsonSchema | undefined;
}

/** Everything that is defined under one `functions/` directory. */
export interface Manifest {
  readonly directory: string;
  readonly bundling: BundlingSettings;
  readonly pipelineFile?: string | undefined;
  readonly definitions: readonly Described[];
  readonly entities: readonly { readonly name: string; readonly indexes: readonly string[] }[];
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
export function hasFunction({ routed, queued }: Described): boolean {
  return routed || queued;
}

export interface RouteKey {
  readonly method: string;
  readonly path: string;
}

/** The standard route first, then the declared one. */
export function routesOf({
  routed,
  kind,
  name,
  route,
}: Pick<Described, "routed" | "kind" | "name" | "route">): RouteKey[] {
  if (!routed) return [];
  const standard =
    kind === "query" ? { method: "GET", path: `/queries/${name}` } : { method: "POST", path: `/commands/${name}` };
  return route ? [standard, { method: route.method, path: route.path }] : [standard];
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
