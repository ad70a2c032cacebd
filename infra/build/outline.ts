import {
  batchSizeOf,
  entitiesOf,
  hooksOf,
  isPermit,
  isShownOnce,
  middlewareOf,
  type Operation,
  type resolveSends,
  type Services,
  secretsIn,
  takesSteps,
  targetOf,
  tenantFieldOf,
  withInner,
} from "../../shared/internal/definitions.ts";
import type { Pipeline } from "../../shared/internal/types.ts";
import { describeTrigger, powersOf } from "./described-access.ts";
import { describeWorkflow } from "./described-workflow.ts";
import type { Manifest, Outline } from "./manifest.ts";
import { plainFieldsOf } from "./plain-fields.ts";
import { sharersOf } from "./shared-limits.ts";
import { isQueued, isRouted } from "./ways-in.ts";

export type Resolved = Awaited<ReturnType<typeof resolveSends>>;

/** A service's code, loaded. */
export interface Loaded {
  /** Each definition that is deployed, with what it sends. */
  readonly resolved: ReadonlyMap<Operation, Resolved>;
  readonly pipeline: Pipeline | undefined;
}

export function namesOf(list: readonly { name: string }[]): string[] {
  return [...new Set(list.map(({ name }) => name))].sort();
}

export function monitoringOf(pipeline: Pipeline | undefined): Manifest["monitoring"] {
  return { hasOnError: !!pipeline?.onError, hasTracing: !!pipeline?.tracing };
}

export function outlineOf(operation: Operation, { resolved, pipeline }: Loaded): Outline {
  const { name, kind, description, mode, route, requireKey, orderBy, audit, rejects, delivery, lambda } = operation;
  const { allow, limits, tags, from } = operation;
  const { links, sent, follower } = resolved.get(operation) as Resolved;
  const all = [...resolved.keys()];
  // In the test kit, a definition can stand in for another of its name.
  const sentNames = new Set([...resolved.values()].flatMap((each) => each.sent.map((command) => command.name)));
  const everSent = new Set(all.filter((other) => sentNames.has(other.name)));
  const parts = withInner(operation);
  const used = parts.flatMap((part) => entitiesOf(part, pipeline));
  const on = namesOf(operation.on);
  const triggers = operation.triggers.map((trigger) => describeTrigger(operation, trigger));
  const published = parts.flatMap((part) => Object.values(part.publishes));
  const lineages = published.flatMap(({ lineage }) => lineage);
  const secrets = [
    ...parts.flatMap((part) => servicesOf(part, pipeline).flatMap(secretsIn)),
    ...triggers.flatMap((trigger) => (trigger.type === "webhook" ? trigger.secret : [])),
  ];
  return {
    ...{ name, kind, description, mode, requireKey, orderBy, audit, rejects, delivery, lambda },
    route: route && { ...route, responseHeaders: Object.keys(route.responseHeaders ?? {}) },
    ...{ limits, tags, from },
    follower,
    sharers: namesOf(
      sharersOf(operation, isQueued(operation, everSent), all).filter((other) => isQueued(other, everSent)),
    ),
    triggers,
    whenContended: operation.whenContended,
    workflow: describeWorkflow(operation, links[name]),
    plainFields: plainFieldsOf(operation.input),
    powers: powersOf(operation, pipeline),
    namesTenant: tenantFieldOf(operation) !== undefined,
    links,
    on,
    routed: isRouted(operation),
    queued: isQueued(operation, everSent),
    batchSize: batchSizeOf(operation),
    isSequence: operation.sequence === true,
    isShownOnce: isShownOnce(operation),
    takesSteps: takesSteps(operation),
    runsSteps: operation.sequence === true || Object.values(operation.runs).some(takesSteps),
    public: allow === "public",
    roles: (typeof allow === "object" && allow.roles) || [],
    scopes: (typeof allow === "object" && allow.scopes) || [],
    entities: namesOf(used),
    writes: namesOf(used.filter(({ readOnlyOf }) => kind !== "query" && !readOnlyOf)),
    hasTotals: used.some(({ totals }) => totals),
    hasPermits: parts.some((part) => middlewareOf(part, pipeline).some(isPermit)),
    secrets: [...new Set(secrets)].sort(),
    sends: namesOf(sent),
    own: {
      runs: namesOf(Object.values(operation.runs)),
      sends: namesOf(Object.values(links[name] ?? {})),
      publishes: namesOf(Object.values(operation.publishes)),
    },
    publishes: namesOf(published),
    notifies: namesOf(all.filter((other) => !other.from && other.on.some((event) => lineages.includes(event.name)))),
    target: targetOf(operation),
  };
}

function servicesOf(operation: Operation, pipeline: Pipeline | undefined): Services[] {
  return [
    operation.services,
    ...middlewareOf(operation, pipeline).map((middleware) => hooksOf(middleware).services ?? {}),
  ];
}
