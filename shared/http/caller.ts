import type { Caller } from "../definitions/access.ts";
import type { Settings } from "../definitions/deployment.ts";
import { own } from "../values/json-value.ts";
import type { HttpEvent } from "./event.ts";

export interface Identity {
  readonly caller: Caller;
  readonly tenant: string;
}

const ANONYMOUS: Identity = { caller: { kind: "anonymous", id: "anonymous", roles: [], scopes: [] }, tenant: "" };

/** Who the gateway's authorizer says is calling. Nothing that the caller can set is read. */
export function identify(event: HttpEvent, settings: Settings): Identity {
  const { jwt, iam, lambda } = event.requestContext.authorizer ?? {};
  const withTenant = (caller: Caller, tenant: string): Identity => ({
    caller,
    tenant: settings.multiTenant ? tenant : "",
  });
  if (iam?.userArn) {
    // An assumed role's ARN ends in a session name, which changes each time it is assumed.
    const [, id = iam.userArn, role] = /^(arn:[^:]+:sts::\d+:assumed-role\/([^/]+))\//.exec(iam.userArn) ?? [];
    return withTenant({ kind: "user", id, roles: role ? [role] : [], scopes: [] }, iam.accountId ?? "");
  }
  const claims = jwt?.claims ?? lambda ?? undefined;
  const id = textOf(own(claims, "sub"));
  if (id === "") return ANONYMOUS;
  // `jwt.scopes` is null unless the route declares scopes, so they are read from the claims as well.
  const granted = ["scope", "scp"].flatMap((claim) => listOf(own(claims, claim))).flatMap((text) => text.split(" "));
  const scopes = [...new Set([...(jwt?.scopes ?? []), ...granted])];
  const roles = listOf(own(claims, settings.rolesClaim));
  return withTenant({ kind: "user", id, roles, scopes }, textOf(own(claims, settings.tenantClaim)));
}

function textOf(claim: unknown): string {
  return typeof claim === "number" || (typeof claim === "string" && claim.isWellFormed()) ? String(claim) : "";
}

/** A list claim as an array, as JSON, as the gateway's `[a b]`, or as one name. */
function listOf(claim: unknown): string[] {
  if (Array.isArray(claim)) return claim.map(textOf).filter((text) => text !== "");
  const text = textOf(claim);
  if (!text.startsWith("[") || !text.endsWith("]")) return listOf([text]);
  // Without quotes it is the gateway's form, even where it would parse: `[1e3]` names "1e3", not 1000.
  if (!/^\[\s*"/.test(text)) return listOf(text.slice(1, -1).split(" "));
  try {
    return listOf(JSON.parse(text));
  } catch {
    return [];
  }
}
