import { type JWTPayload, jwtVerify, SignJWT } from "jose";
import * as z from "zod";
import type { RouteSpec, Topology } from "../assembly/topology.ts";

export const TokenRequest = z.strictObject({
  sub: z.string().min(1),
  tenant: z.string().optional(),
  roles: z
    .array(z.string().regex(/^\S+$/, "The gateway joins roles with spaces, so a role cannot hold one."))
    .default([]),
  scopes: z.array(z.string()).default([]),
  expiresInSeconds: z.int().default(24 * 60 * 60),
});

/** Stands in for the identity provider. Its tokens have the template's issuer, audience and claim names, and a local key. */
export class Tokens {
  readonly #secret: Uint8Array;

  constructor(secret: string) {
    this.#secret = new TextEncoder().encode(secret);
  }

  issue({ descriptor: { settings }, routes }: Topology, request: z.input<typeof TokenRequest>): Promise<string> {
    const { sub, tenant, roles, scopes, expiresInSeconds } = TokenRequest.parse(request);
    const jwt = routes.find((route) => route.jwt && route.target.service === settings.service)?.jwt;
    const claims = {
      sub,
      iss: jwt?.Issuer,
      aud: jwt?.Audience[0],
      exp: Math.floor(Date.now() / 1000) + expiresInSeconds,
      scope: scopes.join(" ") || undefined,
      [settings.tenantClaim]: tenant,
      [settings.rolesClaim]: roles.length > 0 ? roles : undefined,
    };
    return new SignJWT(claims).setProtectedHeader({ alg: "HS256" }).setIssuedAt().sign(this.#secret);
  }

  async verify({ jwt }: RouteSpec, header: string | undefined): Promise<JWTPayload | undefined> {
    const expected = { algorithms: ["HS256"], ...(jwt && { issuer: jwt.Issuer, audience: [...jwt.Audience] }) };
    const verified = await jwtVerify(header?.replace(/^Bearer +/i, "") ?? "", this.#secret, expected).catch(
      () => undefined,
    );
    return verified?.payload;
  }
}
