import type { Operation, Wiring } from "../../shared/internal/definitions.ts";

export function isRouted({ kind, internal }: Operation): boolean {
  return kind !== "subscriber" && !internal;
}

/** `sent` holds the commands that some handler sends. */
export function isQueued(operation: Operation, sent: ReadonlySet<Operation>): boolean {
  const { mode, triggers, whenContended } = operation;
  return mode === "deferred" || sent.has(operation) || triggers.length > 0 || whenContended === "queue";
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
}: Pick<Operation, "kind" | "name"> & { readonly routed: boolean; readonly route?: RouteKey | undefined }): RouteKey[] {
  if (!routed) return [];
  const standard =
    kind === "query" ? { method: "GET", path: `/queries/${name}` } : { method: "POST", path: `/commands/${name}` };
  return route ? [standard, { method: route.method, path: route.path }] : [standard];
}

/** The routes of its webhooks, which have no authorizer. */
export function webhookRoutesOf({ triggers }: { readonly triggers: readonly Wiring[] }): RouteKey[] {
  return triggers.flatMap((trigger) =>
    trigger.type === "webhook"
      ? ["POST", ...(trigger.hasHandshake ? ["GET"] : [])].map((method) => ({ method, path: trigger.path }))
      : [],
  );
}
