import type { Caller } from "../definitions/access.ts";
import type { Settings } from "../definitions/deployment.ts";
import { FLAT_TENANT_WARNING, flatList, flatTenant } from "../legacy/flat-claims.ts";
import { type Fields, isPlainObject, own } from "../values/json-value.ts";
import { Refusal } from "../values/problem.ts";
import { claimAt, verifiedToken } from "./claims.ts";
import type { HttpEvent } from "./event.ts";

export interface Identity {
  readonly caller: Caller;
  readonly tenant: string;
  /** For the log. */
  readonly warning?: string;
}

const ANONYMOUS: Identity = { caller: { kind: "anonymous", id: "anonymous", roles: [], scopes: [] }, tenant: "" };

/** Who the gateway's authorizer says is calling. Nothing that it has not verified is read. */
export function identify(event: HttpEvent, settings: Settings): Identity {
  const { jwt, iam, lambda } = event.requestContext.authorizer ?? {};
  const { multiTenant, tenantClaim, rolesClaim, flatClaims, flatTenants } = settings;
  if (iam?.userArn) {
    // An assumed role's ARN ends in a session name, which changes each time it is assumed.
    const [, id = iam.userArn, role] = /^(arn:[^:]+:sts::\d+:assumed-role\/([^/]+))\//.exec(iam.userArn) ?? [];
    const caller: Caller = { kind: "user", id, roles: role ? [role] : [], scopes: [] };
    return { caller, tenant: (multiTenant && iam.accountId) || "" };
  }
  const claims = jwt?.claims ?? lambda ?? {};
  const id = textOf(own(claims, "sub"));
  if (id === "") return ANONYMOUS;
  let token: Fields | undefined;
  const read = (path: string): unknown =>
    claimAt(claims, path, () => (token ??= jwt && verifiedToken(event, settings)));
  const names = (path: string): string[] => {
    const claim = read(path);
    // Only a whole claim can be a list in the form of text.
    if (typeof claim !== "string" || !Object.hasOwn(claims, path)) return namesIn(claim);
    return namesIn(jsonList(claim) ?? (((flatClaims || !token) && flatList(claim)) || claim));
  };
  // `jwt.scopes` is null unless the route declares scopes, so they are read from the claims as well.
  const granted = ["scope", "scp"].flatMap((claim) =>
    Array.isArray(read(claim)) ? names(claim) : names(claim).flatMap((text) => text.split(" ")),
  );
  const scopes = [...new Set([...(jwt?.scopes ?? []), ...granted])];
  const caller: Caller = { kind: "user", id, roles: names(rolesClaim), scopes };

  const tenant = multiTenant ? read(tenantClaim) : "";
  if (typeof tenant !== "object" || tenant === null) return { caller, tenant: textOf(tenant) };
  if (!token) return { caller, tenant: "" };
  const flat = flatTenant(tenant, own(claims, tenantClaim), flatClaims || flatTenants);
  if (flat !== undefined) return { caller, tenant: flat, warning: FLAT_TENANT_WARNING };
  const found = Array.isArray(tenant) ? `a list of ${tenant.length}` : "an object";
  throw new Refusal(
    403,
    "forbidden",
    `The token's "${tenantClaim}" is ${found}, and "tenantClaim" must lead to one name, as "org.id" or "orgs.*" would. ` +
      `If an earlier release stored data under the gateway's text for the whole claim, reach it with "onceward:legacy" set to true; see docs/upgrading.md.`,
  );
}

/** A larger number has been rounded, and could be another's. */
function textOf(claim: unknown): string {
  const isExact = typeof claim === "number" && Math.abs(claim) <= Number.MAX_SAFE_INTEGER;
  return isExact || (typeof claim === "string" && claim.isWellFormed()) ? String(claim) : "";
}

/** One name, a list of them, or an object that has `true` or more details under each. */
function namesIn(claim: unknown): string[] {
  const isGranted = (value: unknown): boolean => value === true || (typeof value === "object" && value !== null);
  const names = isPlainObject(claim) ? Object.keys(claim).filter((name) => isGranted(claim[name])) : [claim].flat();
  return names.map(textOf).filter((name) => name !== "");
}

/** A Lambda authorizer's context and Cognito's attributes hold a list as JSON. */
function jsonList(text: string): unknown {
  if (!/^\[\s*".*\]$/s.test(text)) return undefined;
  try {
    return JSON.parse(text);
  } catch {
    return [];
  }
}
