import type { OperatorRoutes } from "../operator-routes.ts";
import type { LocalRoutes, SERVICE_HEADER } from "../routes.ts";

type Route = keyof LocalRoutes;
type PathOf<Method extends string, Name = Route> = Name extends `${Method} ${infer Path}` ? Path : never;

export type Given<Name extends Route> = Parameters<LocalRoutes[Name]>[0];
export type Answer<Name extends Route> = Awaited<ReturnType<LocalRoutes[Name]>>;
/** What every console is told of its service. The local runner says more. */
export type Service = Awaited<ReturnType<OperatorRoutes["GET service"]>>;
export type LocalService = Answer<"GET service">;

/** A problem document, or the gateway's own refusal. */
interface Refused {
  readonly errors?: readonly { readonly pointer: string; readonly detail: string }[];
  readonly detail?: string;
  readonly message?: string;
}

/** Takes the password out of the link that was printed, and leaves `instead` as the address. Says whether there was one. */
function takeToken(instead: string): boolean {
  const [, given] = /^#token=([\w-]+)$/.exec(location.hash) ?? [];
  if (!given) return false;
  // The store is this port's alone, and the password dies with the console, so a link can be opened in another tab.
  localStorage.setItem("token", given);
  history.replaceState(undefined, "", location.pathname + location.search + instead);
  return true;
}
takeToken("");
// Read once, since a later console on this port may be another stack's, and this page would go on naming its own.
const token = localStorage.getItem("token");
// A link that is pasted into an open tab loads nothing by itself.
addEventListener("hashchange", (event) => {
  if (!takeToken(new URL(event.oldURL).hash)) return;
  event.stopImmediatePropagation();
  location.reload();
});

const serviceHeader: typeof SERVICE_HEADER = "onceward-service";
const wanted = new URLSearchParams(location.search).get("service");

/** The page for another of the app's services. */
export const linkTo = (id: string): string => `/_local?${new URLSearchParams({ service: id })}`;

async function call<Result>(path: string, init?: RequestInit): Promise<Result> {
  const headers = {
    ...(token && { authorization: `Bearer ${token}` }),
    ...(wanted && { [serviceHeader]: encodeURIComponent(wanted) }),
  };
  const response = await fetch(`/_local/${path}`, { ...init, headers }).catch(() => {
    throw new Error(`The console is not answering${init ? ", so it is not known whether that was done" : ""}.`);
  });
  if (response.ok) return response.json();
  const { errors, detail, message }: Refused = await response.json();
  throw new Error(errors?.map((each) => `${each.pointer}: ${each.detail}`).join(" ") ?? detail ?? message);
}

/** Calls one of the console's POST routes. */
export function ask<Path extends PathOf<"POST">>(
  path: Path,
  body: Given<`POST ${Path}`>,
): Promise<Answer<`POST ${Path}`>> {
  return call(path, { method: "POST", body: JSON.stringify(body) });
}

/** Only the local runner has tokens to send with, and logs to follow. */
export const isLocal = (service: Service): service is LocalService => "definitions" in service;

/** Calls one of its GET routes, with those of the parameters that have a value. */
export function askFor<Path extends PathOf<"GET">>(
  path: Path,
  ...[parameters]: Parameters<LocalRoutes[`GET ${Path}`]>
): Promise<Answer<`GET ${Path}`>> {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries<unknown>(parameters ?? {}))
    if ((value ?? "") !== "") query.set(name, String(value));
  return call(`${path}?${query}`);
}
