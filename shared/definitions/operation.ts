import type { ZodType } from "zod";
import { declaresSensitive } from "../values/secrets/sensitive.ts";
import type { Allow } from "./access.ts";
import type { Entities, Keys, Publishes, Rejections, Sends, Steps } from "./context.ts";
import type { Definition } from "./definition.ts";
import { checkEndpoint } from "./endpoint-checks.ts";
import { type Entity, readOnly } from "./entity.ts";
import type { Event } from "./event.ts";
import { checkLimits } from "./limit-checks.ts";
import type { Limits } from "./limits.ts";
import { hooksOf, type Middleware } from "./middleware.ts";
import { type Bundled, checkLists, OptionChecks } from "./options.ts";
import type { Pipeline } from "./pipeline.ts";
import type { Request } from "./request.ts";
import type { Services } from "./service.ts";
import type { AcrossTenants, DeliverySettings, FileRoute, LambdaSettings, RetrySettings, Route } from "./settings.ts";
import type { TriggerParts } from "./triggers/trigger.ts";
import type { Versioned } from "./versions.ts";
import type { WorkflowParts } from "./workflow-parts.ts";

/** A command, query or subscriber as the runtime sees it: types erased, defaults filled in. */
export interface Operation extends Versioned {
  readonly kind: "command" | "query" | "subscriber";
  readonly name: string;
  readonly description?: string;
  readonly tags: readonly string[];
  readonly input?: ZodType;
  readonly output?: ZodType;
  readonly mode: "sync" | "deferred";
  readonly internal?: boolean;
  readonly allow?: Allow;
  readonly route?: Route & FileRoute;
  readonly requireKey?: boolean;
  readonly orderBy?: string;
  readonly whenContended?: "retry" | "queue";
  readonly audit?: boolean;
  readonly triggers: readonly TriggerParts[];
  readonly sharedKeys?: boolean;
  readonly acrossTenants?: AcrossTenants;
  readonly on: readonly Event[];
  readonly ignoreOwn?: boolean;
  /** For a subscriber to another service's events, that service's name in the construct's `sources`. */
  readonly from?: string;
  readonly trustCaller?: boolean;
  /** Set on a sequence, which commits after each of its commands. */
  readonly sequence?: boolean;
  /** The `key` that each of a sequence's steps was given, if any. */
  readonly stepKeys?: readonly (string | undefined)[];
  readonly workflow?: WorkflowParts;
  readonly rejects: Rejections;
  readonly uses: Entities;
  readonly services: Services;
  readonly middleware: readonly Middleware[];
  readonly sends: Sends;
  readonly runs: Readonly<Record<string, Operation>>;
  readonly publishes: Publishes;
  readonly steps: Steps;
  readonly retry: Required<RetrySettings>;
  readonly delivery: DeliverySettings & Required<Pick<DeliverySettings, "attempts" | "backoffSeconds">>;
  readonly onFailed?: string;
  readonly limits?: Limits;
  readonly lambda: LambdaSettings;
  readonly load?: (input: unknown, request: Request) => Keys;
  readonly handle: (context: object) => unknown;
}

export const DEFAULT_RETRY: Required<RetrySettings> = { attempts: 100, withinMs: 8000 };
export const EFFECT_OPTIONS = ["sends", "runs", "publishes", "steps", "delivery", "onFailed"] as const;
export const COMMON_OPTIONS = [
  "description",
  "tags",
  "rejects",
  "uses",
  "services",
  "middleware",
  "retry",
  "lambda",
  "limits",
  "acrossTenants",
  "load",
  "handle",
] as const;

export type OptionName<Own extends readonly string[]> = "name" | (typeof COMMON_OPTIONS)[number] | Own[number];

export function operationOf(definition: Definition): Operation {
  return definition as Operation;
}

/** The operation, then every command that it can run inside its transaction. */
export function withInner(operation: Operation): Operation[] {
  return [...new Set([operation, ...Object.values(operation.runs).flatMap(withInner)])];
}

/** Whether it writes before its final commit, and so cannot share a transaction with other commands. */
export function takesSteps(operation: Operation): boolean {
  return withInner(operation).some(({ steps, sequence }) => sequence || Object.keys(steps).length > 0);
}

/** Whether it is a command whose result holds a secret, and so is given to its first caller and not stored. */
export function isShownOnce({ kind, output }: Operation): boolean {
  return kind === "command" && !!output && declaresSensitive(output);
}

/**
 * Commands with steps run in turn and wait on other systems, so by default each gets a whole invocation's time. Under a
 * limit each must, or the turn that it was called for would go unused while it waits in its batch.
 */
export function batchSizeOf(operation: Operation): number {
  const { delivery, limits } = operation;
  if (!takesSteps(operation)) return delivery.batchSize ?? 10;
  return (limits?.rate ?? limits?.concurrency) ? 1 : (delivery.batchSize ?? 1);
}

/** The field of its input that names the tenant in which it acts, if any does. */
export function tenantFieldOf({ acrossTenants }: Operation): string | undefined {
  return typeof acrossTenants === "object" ? acrossTenants.from : undefined;
}

/** The user's middleware that applies to an operation, outermost first. */
export function middlewareOf(operation: Operation, pipeline: Pipeline | undefined): Middleware[] {
  const { name, kind, tags } = operation;
  const listed = new Set([...(pipeline?.middleware ?? []), ...operation.middleware]);
  return [...listed].filter((middleware) => hooksOf(middleware).when?.({ name, kind, tags }) ?? true);
}

/** The entities that an operation itself declares, and those that its middleware reads. */
export function entitiesOf(operation: Operation, pipeline: Pipeline | undefined): Entity[] {
  const read = middlewareOf(operation, pipeline).flatMap((each) => Object.values(hooksOf(each).uses ?? {}));
  return [...Object.values(operation.uses), ...read.map(readOnly)];
}

/** Checks the options that the kinds of definition share, and fills in their defaults. */
export function createOperation(
  kind: Operation["kind"],
  options: { readonly name: string },
  ownOptions: readonly string[],
): [Operation, OptionChecks] {
  const checks = OptionChecks.of(
    kind,
    options,
    (globalThis as Bundled).ONCEWARD_BUNDLED ? [] : [...COMMON_OPTIONS, ...ownOptions],
  );
  const given = options as Partial<Operation>;
  const { retry, delivery, lambda = {}, rejects = {}, sends = {}, steps = {}, runs = {} } = given;
  const { backoffSeconds = 2 } = delivery ?? {};
  const listed = Array.isArray(backoffSeconds) ? backoffSeconds.length : undefined;
  if (!(globalThis as Bundled).ONCEWARD_BUNDLED) checkOperation(checks, kind, given);
  const operation: Operation = {
    ...(given as Operation),
    kind,
    tags: given.tags ?? [],
    mode: kind === "subscriber" ? "deferred" : (given.mode ?? "sync"),
    on: given.on ?? [],
    triggers: given.triggers ?? [],
    uses: given.uses ?? {},
    services: given.services ?? {},
    middleware: given.middleware ?? [],
    publishes: given.publishes ?? {},
    rejects,
    sends,
    runs,
    steps,
    lambda,
    retry: { attempts: retry?.attempts ?? DEFAULT_RETRY.attempts, withinMs: retry?.withinMs ?? DEFAULT_RETRY.withinMs },
    delivery: { ...delivery, attempts: delivery?.attempts ?? (listed ?? 4) + 1, backoffSeconds },
  };
  if (!(globalThis as Bundled).ONCEWARD_BUNDLED) checkLimits(operation);
  return [operation, checks];
}

function checkOperation(checks: OptionChecks, kind: Operation["kind"], given: Partial<Operation>): void {
  const { retry, delivery, lambda = {}, rejects = {}, sends = {}, steps = {}, runs = {} } = given;
  const { backoffSeconds = 2 } = delivery ?? {};
  const [isList, waits] = [Array.isArray(backoffSeconds), [backoffSeconds].flat()];
  for (const wait of waits) checks.integer("delivery.backoffSeconds", wait ?? 0, 1, isList ? 2_592_000 : 900);
  const { on, tags, middleware, triggers } = given;
  checkLists(checks, { on, tags, middleware, triggers, "lambda.grants": lambda.grants })
    .that(typeof given.handle === "function", '"handle" must be a function')
    .all("on", on, "event")
    .all("uses", given.uses, "entity")
    .all("services", given.services, "service")
    .all("middleware", middleware, "middleware")
    .all("triggers", triggers, "trigger")
    .all("runs", runs, "command")
    .all("publishes", given.publishes, "event")
    .keys(retry, ["attempts", "withinMs"], "retry.")
    .integer("retry.attempts", retry?.attempts, 1, 1000)
    .integer("retry.withinMs", retry?.withinMs, 1, 900_000)
    .keys(delivery, ["attempts", "backoffSeconds", "batchSize", "concurrency"], "delivery.")
    .integer("delivery.batchSize", delivery?.batchSize, 1, 10)
    .integer("delivery.attempts", delivery?.attempts, 1, 100)
    .that(waits.length > 0 && waits.length < 100, '"delivery.backoffSeconds" must list 1 to 99 waits')
    .integer("delivery.concurrency", delivery?.concurrency, 2, 1000)
    .keys(lambda, ["memoryMb", "timeoutSeconds", "environment", "concurrency", "grants"], "lambda.")
    .integer("lambda.memoryMb", lambda.memoryMb, 128, 10_240)
    .integer("lambda.timeoutSeconds", lambda.timeoutSeconds, 1, 900)
    .integer("lambda.concurrency", lambda.concurrency, 0, 100_000);
  for (const [n, { actions, resources }] of (lambda.grants ?? []).entries())
    checkLists(checks, {
      [`lambda.grants.${n}.actions`]: actions,
      // Text would be taken letter by letter, which comes to the same only for this one.
      [`lambda.grants.${n}.resources`]: (resources as unknown) === "*" ? [] : resources,
    });
  for (const [code, status] of Object.entries(rejects)) {
    checks
      .that(/^[\w.-]+$/.test(code), `the rejection "${code}" must be named like "item-not-found"`)
      .integer(`rejects.${code}`, status, 400, 499);
  }
  for (const [name, schema] of Object.entries(steps))
    checks.schema(`steps.${name}`, schema).carried(`steps.${name}`, schema, "sent");
  for (const [alias, target] of Object.entries(sends)) {
    checks.that(typeof target === "function", `write "sends.${alias}" as () => import("./its-file.ts")`);
  }
  for (const inner of Object.values(runs)) {
    checks
      .that(
        !inner.sequence && !inner.workflow,
        `${inner.name} is a ${inner.workflow ? "workflow" : "sequence"}, which commits on its own; send it instead of running it`,
      )
      .that(
        !isShownOnce(inner) || isShownOnce({ ...given, kind } as Operation),
        `${inner.name} shows a secret once, so only a command whose own output is sensitive can run it`,
      );
  }
  if (kind !== "subscriber") checkEndpoint(checks, kind, given);
  else
    checks.that(
      [undefined, true].includes(given.acrossTenants as true),
      'a subscriber has no input to take a tenant from; "acrossTenants" can be true',
    );
}

/** How often SQS delivers a message before it dead-letters it. The function counts attempts itself, and the margin is for receives that are none. */
export function maxReceivesOf({ delivery }: Pick<Operation, "delivery">): number {
  return delivery.attempts + 5;
}
