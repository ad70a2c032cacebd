import type { ZodType } from "zod";
import { isAny, schemasAt } from "../values/schema/survey.ts";
import type { Allow } from "./access.ts";
import type { Entities, Keys, Publishes, Rejections, Sends, Steps } from "./context.ts";
import type { Definition } from "./definition.ts";
import type { Event } from "./event.ts";
import { hooksOf, type Middleware } from "./middleware.ts";
import { OptionChecks } from "./options.ts";
import type { Pipeline } from "./pipeline.ts";
import type { Request } from "./request.ts";
import type { Services } from "./service.ts";
import type { DeliverySettings, LambdaSettings, RetrySettings, Route } from "./settings.ts";
import type { Versioned } from "./versions.ts";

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
  readonly route?: Route;
  readonly requireKey?: boolean;
  readonly orderBy?: string;
  readonly audit?: boolean;
  readonly on: readonly Event[];
  readonly ignoreOwn?: boolean;
  /** Set on a sequence, which commits after each of its commands. */
  readonly sequence?: boolean;
  readonly rejects: Rejections;
  readonly uses: Entities;
  readonly services: Services;
  readonly middleware: readonly Middleware[];
  readonly sends: Sends;
  readonly runs: Readonly<Record<string, Operation>>;
  readonly publishes: Publishes;
  readonly steps: Steps;
  readonly retry: Required<RetrySettings>;
  readonly delivery: DeliverySettings & { readonly attempts: number; readonly backoffSeconds: number };
  readonly lambda: LambdaSettings;
  readonly load?: (input: unknown, request: Request) => Keys;
  readonly handle: (context: object) => unknown;
}

export const DEFAULT_RETRY: Required<RetrySettings> = { attempts: 100, withinMs: 8000 };
export const EFFECT_OPTIONS: readonly string[] = ["sends", "runs", "publishes", "steps", "delivery"];
const COMMON_OPTIONS = [
  "description",
  "tags",
  "rejects",
  "uses",
  "services",
  "middleware",
  "retry",
  "lambda",
  "load",
  "handle",
];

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

/** Commands with steps run in turn and wait on other systems, so by default each gets a whole invocation's time. */
export function batchSizeOf(operation: Operation): number {
  return operation.delivery.batchSize ?? (takesSteps(operation) ? 1 : 10);
}

/** The user's middleware that applies to an operation, outermost first. */
export function middlewareOf(operation: Operation, pipeline: Pipeline | undefined): Middleware[] {
  const { name, kind, tags } = operation;
  const listed = new Set([...(pipeline?.middleware ?? []), ...operation.middleware]);
  return [...listed].filter((middleware) => hooksOf(middleware).when?.({ name, kind, tags }) ?? true);
}

/** Checks the options that the kinds of definition share, and fills in their defaults. */
export function createOperation(
  kind: Operation["kind"],
  options: { readonly name: string },
  ownOptions: readonly string[],
): [Operation, OptionChecks] {
  const checks = OptionChecks.of(kind, options, [...COMMON_OPTIONS, ...ownOptions]);
  const given = options as Partial<Operation>;
  const { retry, delivery, lambda = {}, rejects = {}, sends = {}, steps = {}, runs = {} } = given;
  checks
    .that(typeof given.handle === "function", '"handle" must be a function')
    .all("uses", given.uses, "entity")
    .all("services", given.services, "service")
    .all("middleware", given.middleware, "middleware")
    .all("runs", runs, "command")
    .all("publishes", given.publishes, "event")
    .keys(retry, ["attempts", "withinMs"], "retry.")
    .integer("retry.attempts", retry?.attempts, 1, 1000)
    .integer("retry.withinMs", retry?.withinMs, 1, 900_000)
    .keys(delivery, ["attempts", "backoffSeconds", "batchSize", "concurrency"], "delivery.")
    .integer("delivery.batchSize", delivery?.batchSize, 1, 10)
    .integer("delivery.attempts", delivery?.attempts, 1, 100)
    .integer("delivery.backoffSeconds", delivery?.backoffSeconds, 1, 900)
    .integer("delivery.concurrency", delivery?.concurrency, 2, 1000)
    .keys(lambda, ["memoryMb", "timeoutSeconds", "environment", "concurrency", "grants"], "lambda.")
    .integer("lambda.memoryMb", lambda.memoryMb, 128, 10_240)
    .integer("lambda.timeoutSeconds", lambda.timeoutSeconds, 1, 900)
    .integer("lambda.concurrency", lambda.concurrency, 0, 100_000);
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
    checks.that(
      !inner.sequence,
      `${inner.name} is a sequence, which commits on its own; send it instead of running it`,
    );
  }
  if (kind !== "subscriber") checkEndpoint(checks, kind, given);
  const operation: Operation = {
    ...(given as Operation),
    kind,
    tags: given.tags ?? [],
    mode: kind === "subscriber" ? "deferred" : (given.mode ?? "sync"),
    on: given.on ?? [],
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
    delivery: { ...delivery, attempts: delivery?.attempts ?? 5, backoffSeconds: delivery?.backoffSeconds ?? 2 },
  };
  return [operation, checks];
}

/** The `{field}` names in a route's path or location. */
export function fieldsIn(template: string): string[] {
  return [...template.matchAll(/\{(\w+)\}/g)].map(([, field = ""]) => field);
}

function checkEndpoint(
  checks: OptionChecks,
  kind: string,
  { allow, internal, input, output, route }: Partial<Operation>,
): void {
  if (input) checks.schema("input", input).carried("input", input, "sent");
  if (output) checks.schema("output", output).carried("output", output, "answered");
  if (typeof allow === "object") {
    const lists = [allow.roles, allow.scopes].filter((list) => list !== undefined);
    checks
      .keys(allow, ["roles", "scopes", "when"], "allow.")
      .that(lists.length > 0 || allow.when, '"allow" has no condition; write "signed-in" if that is what you mean')
      .that(
        lists.every((list) => Array.isArray(list) && list.length > 0),
        '"allow" needs lists that are not empty',
      );
  } else {
    const valid = allow === "public" || allow === "signed-in" || (internal && allow === undefined);
    checks.that(valid, 'say who may call it with "allow": "public", "signed-in", or { roles, scopes, when }');
  }
  if (!route) return;
  const methods = kind === "query" ? ["GET"] : ["POST", "PUT", "PATCH", "DELETE"];
  checks
    .keys(route, ["method", "path", "status", "location"], "route.")
    .that(!internal, 'an internal command has no route; remove "route" or "internal"')
    .that(methods.includes(route.method), `"route.method" must be ${methods.join(" or ")}`)
    .that(/^(\/([\w.~-]+|\{\w+\}))+$/.test(route.path), '"route.path" must look like /items/{sku}')
    .that(!/^\/(commands|queries|_local)(\/|$)/.test(route.path), `"route.path" starts with a reserved segment`)
    .that([undefined, 200, 201].includes(route.status), '"route.status" must be 200 or 201')
    .that(/^[\x21-\x7e]*$/.test(route.location ?? ""), '"route.location" must be ASCII without spaces');
  for (const [template, schema, side] of [
    [route.path, input, "input"],
    [route.location ?? "", output, "output"],
  ] as const) {
    for (const field of fieldsIn(template)) {
      const described = schema ? schemasAt(schema, field) : [];
      checks
        .that(described.length > 0, `the route names {${field}}, which is not a field of the ${side}`)
        .that(
          !described.some((each) => isAny(each, "declared-sensitive")),
          `{${field}} is sensitive, and paths reach access logs; take it from the body`,
        );
    }
  }
}

/** How often SQS delivers a message before it dead-letters it. The function counts attempts itself, and the margin is for receives that are none. */
export function maxReceivesOf({ delivery }: Pick<Operation, "delivery">): number {
  return delivery.attempts + 5;
}
