import { type JWTPayload, jwtVerify, SignJWT } from "jose";
import * as z from "zod";
import { type Fields, isPlainObject, own } from "../../../shared/internal/values.ts";
import type { RouteSpec, Topology } from "../assembly/topology.ts";

export const TokenRequest = z.strictObject({
  sub: z.string().min(1),
  tenant: z.string().optional(),
  roles: z.array(z.string().min(1)).default([]),
  scopes: z.array(z.string()).default([]),
  claims: z.record(z.string(), z.json()).default({}),
  expiresInSeconds: z.int().default(24 * 60 * 60),
});

/** Puts a value where a claim's path leads. The dots in a URL's host are part of the claim's name. */
function put(claims: Fields, path: string, value: unknown): void {
  const [name = "", ...rest] = path.split(/\.(?!.*\/)/);
  const inner = own(claims, name);
  // Nothing can lie inside a name or a list. A claim that is named by the whole path is found before that one.
  if (rest.length === 0 || (inner !== undefined && !isPlainObject(inner))) claims[path] = value;
  else if (rest[0] === "*") claims[name] = [value].flat();
  else {
    claims[name] = inner ?? {};
    put(claims[name] as Fields, rest.join("."), value);
  }
}

/** Stands in for the identity provider. Its tokens have the template's issuer, audience and claim names, and a local key. */
export class Tokens {
  readonly #secret: Uint8Array;

  constructor(secret: string) {
    this.#secret = new TextEncoder().encode(secret);
  }

  issue({ descriptor: { settings }, routes }: Topology, request: z.input<typeof TokenRequest>): Promise<string> {
    const { sub, tenant, roles, scopes, claims: given, expiresInSeconds } = TokenRequest.parse(request);
    const jwt = routes.find((route) => route.jwt && route.target.service === settings.service)?.jwt;
    const claims: Fields = {
      sub,
      iss: jwt?.Issuer,
      aud: jwt?.Audience[0],
      exp: Math.floor(Date.now() / 1000) + expiresInSeconds,
      scope: scopes.join(" ") || undefined,
      ...given,
    };
    if (claims.aud === null) delete claims.aud;
    const depthOf = (path: string): number => path.replace(/\.\*$/, "").length;
    const wanted: [path: string, value: unknown][] = [
      [settings.tenantClaim, tenant],
      [settings.rolesClaim, roles.length > 0 ? roles : undefined],
    ];
    // One path may lead through the other's claim, so the outer goes first.
    for (const [path, value] of wanted.sort(([a], [b]) => depthOf(a) - depthOf(b) || a.length - b.length))
      if (value !== undefined) put(claims, path, value);
    return new SignJWT(claims).setProtectedHeader({ alg: "HS256" }).setIssuedAt().sign(this.#secret);
  }

  async verify({ jwt }: RouteSpec, header: string | undefined): Promise<JWTPayload | undefined> {
    const expected = { algorithms: ["HS256"], ...(jwt && { issuer: jwt.Issuer }) };
    const verified = await jwtVerify(header?.replace(/^Bearer +/i, "") ?? "", this.#secret, expected).catch(
      () => undefined,
    );
    const { aud, client_id: client } = verified?.payload ?? {};
    // Cognito's access tokens have no `aud`, and the gateway then checks the client.
    const audience = [aud ?? client].flat();
    return !jwt || jwt.Audience.some((each) => audience.includes(each)) ? verified?.payload : undefined;
  }
}
