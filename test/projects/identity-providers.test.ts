import { readFileSync } from "node:fs";
import { join } from "node:path";
import { App, Stack } from "aws-cdk-lib";
import { Annotations, Match } from "aws-cdk-lib/assertions";
import { HttpApi, HttpAuthorizer } from "aws-cdk-lib/aws-apigatewayv2";
import { HttpJwtAuthorizer, HttpUserPoolAuthorizer } from "aws-cdk-lib/aws-apigatewayv2-authorizers";
import { HttpUrlIntegration } from "aws-cdk-lib/aws-apigatewayv2-integrations";
import { ClientAttributes, UserPool } from "aws-cdk-lib/aws-cognito";
import { decodeJwt, UnsecuredJWT } from "jose";
import { Onceward } from "onceward/cdk";
import { afterAll, describe, expect, test } from "vitest";
import { claimSettings } from "../../infra/cdk/identity-source.ts";
import { authorizerContext } from "../../infra/local/gateway/gateway-event.ts";
import { ROOT, scratchProject } from "../support/paths.ts";
import { startService } from "../support/service.ts";
import { returning } from "./runner.ts";

const project = scratchProject({
  "functions/who.ts": returning("who", "", "({ caller, tenant }) => ({ ...caller, tenant })"),
  "functions/any.ts": returning(
    "any",
    "",
    "({ caller, tenant }) => ({ ...caller, tenant })",
    'input: z.object({ shop: z.string() }), acrossTenants: { from: "shop" }',
  ).replace('"signed-in"', "{ when: () => true }"),
});
const X_TOKEN = "$request.header.X-Token";
const jwtAt = (source) =>
  new HttpJwtAuthorizer("Login", "https://login.example.com/", { jwtAudience: ["bank"], identitySource: [source] });
const app = new App({ outdir: join(project.path, "cdk.out"), context: { "onceward:legacy": false } });
new Onceward(new Stack(app, "Bank"), "Service", {
  directory: join(project.path, "functions"),
  lockFile: false,
  authorizer: jwtAt(X_TOKEN),
});
const service = await startService("bank", app.synth().directory);
afterAll(() => service.stop().then(project[Symbol.dispose]));

/** Gives the same bundles other settings, as another synthesis would. */
function deployWith(changes) {
  const { topology } = service;
  const descriptor = { ...topology.descriptor, settings: { ...topology.descriptor.settings, ...changes } };
  const changed = { ...topology, descriptor, services: [{ ...topology.services[0], descriptor }] };
  const functions = topology.functions
    .filter(({ name }) => ["who", "any"].includes(name))
    .map(({ environment, ...spec }) => ({
      ...spec,
      environment: { ...environment, ONCEWARD: JSON.stringify({ ...JSON.parse(environment.ONCEWARD), ...changes }) },
    }));
  service.cloud.swapCode(changed, functions);
  return changed;
}
const signed = (claims) => service.tokens.issue(service.topology, { sub: claims.sub ?? "ada", claims });
async function send(headers, path = "who") {
  const response = await fetch(`${service.url}/commands/${path}`, {
    method: "POST",
    headers,
    body: Buffer.from(path === "any" ? '{"shop":"s"}' : "{}"),
  });
  return { status: response.status, ...(await response.json()) };
}
const ask = async (claims, name) => send({ authorization: `Bearer ${await signed(claims)}` }, name);

const MANUAL = readFileSync(join(ROOT, "docs/reference/identity.md"), "utf8");
const SETTINGS = Object.fromEntries(
  [...MANUAL.matchAll(/^\| (\w+) +\| `(\S+)` +\| `(\S+)` /gm)]
    .map(([, provider, rolesClaim, tenantClaim]) => [provider, { rolesClaim, tenantClaim, identitySource: undefined }])
    .slice(1),
);
const ROLES = ["admin", "night staff"];
/** A user's claims and their roles; then a machine's claims, and what is read of them. */
const TOKENS = {
  Cognito: [
    { "cognito:groups": ["admin", "staff"], "custom:tenant": "acme", token_use: "id" },
    ["admin", "staff"],
    { sub: "bank", aud: null, client_id: "bank", token_use: "access", scope: "bank/read bank/write" },
    { roles: [], scopes: ["bank/read", "bank/write"] },
  ],
  Auth0: [
    {
      sub: "auth0|65f",
      aud: ["bank", "https://t.auth0.com/userinfo"],
      "https://example.com/roles": ROLES,
      org_id: "acme",
    },
    ROLES,
    { sub: "Zx9@clients", gty: "client-credentials", scope: "read:accounts", org_id: "acme" },
    { roles: [], scopes: ["read:accounts"], tenant: "acme" },
  ],
  Clerk: [
    { sub: "user_2x", v: 2, fva: [7, -1], o: { id: "acme", rol: "admin", slg: "acme-inc", per: "read,manage" } },
    ["admin"],
    { sub: "mch_2x" },
    { roles: [], scopes: [] },
  ],
  Keycloak: [
    { realm_access: { roles: ROLES }, resource_access: { account: { roles: ["view"] } }, organization: ["acme"] },
    ROLES,
    { sub: "7c1f", client_id: "billing", realm_access: { roles: ["biller"] }, scope: "profile email" },
    { roles: ["biller"], scopes: ["profile", "email"] },
  ],
  Entra: [
    { roles: ["Task.Write"], tid: "acme", oid: "0b1c", scp: "access_as_user" },
    ["Task.Write"],
    { sub: "9d2e", oid: "9d2e", idtyp: "app", roles: ["Task.Read.All"], tid: "acme" },
    { roles: ["Task.Read.All"], scopes: [], tenant: "acme" },
  ],
  Okta: [
    { sub: "ada@example.com", groups: ["Everyone", "Night Staff"], tenant: "acme", scp: ["openid"] },
    ["Everyone", "Night Staff"],
    { sub: "0oa1", cid: "0oa1", scp: ["read", "write"] },
    { roles: [], scopes: ["read", "write"] },
  ],
  Firebase: [
    { roles: { admin: true, auditor: false }, firebase: { tenant: "acme", identities: { email: ["a@example.com"] } } },
    ["admin"],
    { sub: "robot", roles: ["biller"], firebase: { tenant: "acme", identities: {}, sign_in_provider: "custom" } },
    { roles: ["biller"], scopes: [], tenant: "acme" },
  ],
};

test.each(Object.entries(TOKENS))("the manual's settings read %s's tokens", async (provider, tokens) => {
  const [user, roles, machine, { tenant, ...granted }] = tokens;
  deployWith(SETTINGS[provider]);
  expect(await ask(user)).toMatchObject({ status: 200, id: user.sub ?? "ada", roles, tenant: "acme" });
  expect(await ask(machine)).toMatchObject(tenant ? { ...granted, tenant } : { status: 403 });
  if (!tenant) expect(await ask(machine, "any")).toMatchObject({ id: machine.sub, ...granted, tenant: "s" });
});

test("the runner mints the nested shape, and flattens it as the gateway does", async () => {
  const mint = async (provider) =>
    decodeJwt(await service.tokens.issue(deployWith(SETTINGS[provider]), { sub: "ada", tenant: "acme", roles: ROLES }));
  expect(await mint("Keycloak")).toMatchObject({ realm_access: { roles: ROLES }, organization: ["acme"] });
  expect(await mint("Auth0")).toMatchObject({ "https://example.com/roles": ROLES });
  const { jwt } = authorizerContext({ authorization: "JWT" }, await mint("Clerk"), {});
  expect(jwt.claims.o).toBe("map[id:acme rol:[admin night staff]]");
});

test.each([
  ["org", "org.roles"],
  ["o.id", "o"],
  ["a.orgs.*", "a.orgs.acme.roles"],
  ["groups.*", "groups"],
])("the runner's token has both the tenant at %s and the roles at %s", async (tenantClaim, rolesClaim) => {
  const topology = deployWith({ tenantClaim, rolesClaim, identitySource: undefined });
  const token = await service.tokens.issue(topology, { sub: "ada", tenant: "acme", roles: ROLES });
  expect(await send({ authorization: token })).toMatchObject({ tenant: "acme", roles: ROLES });
});

test("the runner checks client_id against the audience only where there is no aud", async () => {
  deployWith(SETTINGS.Cognito);
  const statusOf = async (aud, client_id) => (await ask({ aud, client_id }, "any")).status;
  expect(decodeJwt(await signed({ aud: null }))).not.toHaveProperty("aud");
  expect(await Promise.all([statusOf(null, "bank"), statusOf(null, "other"), statusOf("other", "bank")])).toEqual([
    200, 401, 401,
  ]);
});

test("a second, unsigned token elsewhere in the request changes nothing", async () => {
  const claims = { iss: "https://login.example.com/", aud: "bank", sub: "ada" };
  const real = await signed({ o: { id: "acme", rol: ["not admin"] } });
  // The gateway's text for the first is the real one's.
  const others = [
    { id: "acme", rol: ["not", "admin"] },
    { id: "rival", rol: ["admin"] },
  ].map((o) => `${new UnsecuredJWT({ ...claims, o }).encode()}x`);
  const ada = { status: 200, tenant: "acme", roles: ["not admin"] };
  const { identitySource, ...paths } = SETTINGS.Clerk;
  for (const other of others) {
    deployWith(paths);
    expect(await send({ "x-token": real, authorization: `Bearer ${other}` })).toMatchObject(ada);
    expect((await send({ "x-token": other, authorization: `Bearer ${real}` })).status).toBe(401);
    deployWith(SETTINGS.Clerk);
    const elsewhere = { "x-token": other, cookie: `token=${other}` };
    expect(await send({ authorization: real, ...elsewhere }, `who?access_token=${other}`)).toMatchObject(ada);
  }
});

test("a local token that is sent as Authorization serves an authorizer with another source", async () => {
  for (const identitySource of [X_TOKEN, "$request.querystring.token"]) {
    deployWith({ ...SETTINGS.Clerk, identitySource });
    expect(await ask({ o: { id: "acme", rol: ROLES } })).toMatchObject({ tenant: "acme", roles: ROLES });
  }
});

test("a tenant's claim that is an object is refused with the cause, or keeps the tenant that 0.3.0 stored", async () => {
  const claims = { o: { id: "org_1", rol: "admin" } };
  deployWith({ tenantClaim: "o" });
  expect(await ask(claims)).toMatchObject({
    status: 403,
    detail: expect.stringMatching(/"o" is an object.*"onceward:legacy"/),
  });
  expect(await ask({ o: ["acme"] })).toMatchObject({ tenant: "[acme]" });
  deployWith({ tenantClaim: "o", flatClaims: true });
  expect(await ask(claims)).toMatchObject({ tenant: "map[id:org_1 rol:admin]" });
  await expect.poll(() => service.logs.some(({ line }) => line.includes("the gateway's text"))).toBe(true);
});

describe("synthesis", () => {
  function settingsFor(authorizerIn, props = {}, keepsLegacy = false) {
    const stack = new Stack();
    const api = new HttpApi(stack, "Api");
    const authorizer = authorizerIn(stack);
    api.addRoutes({ path: "/", authorizer, integration: new HttpUrlIntegration("To", "https://example.com") });
    const settings = claimSettings(stack, api, { authorizer, ...props }, keepsLegacy, false);
    const warnings = Annotations.fromStack(stack).findWarning("*", Match.anyValue());
    return { ...settings, warnings: warnings.length };
  }
  const imported = (stack) =>
    HttpAuthorizer.fromHttpAuthorizerAttributes(stack, "A", { authorizerId: "a1", authorizerType: "JWT" });

  test("takes the source from the authorizer, and asks for that of an imported one", () => {
    expect(service.topology.descriptor.settings.identitySource).toBe(X_TOKEN);
    expect(settingsFor(() => jwtAt("$request.header.Authorization"), {}, true)).toEqual({
      flatClaims: true,
      warnings: 0,
    });
    expect(settingsFor(imported)).toEqual({ identitySource: "", warnings: 1 });
    expect(settingsFor(imported, { identitySource: X_TOKEN })).toEqual({ identitySource: X_TOKEN, warnings: 0 });
  });

  test("warns of a Cognito client whose users can write their tenant or roles", () => {
    const warningsFor = (names, props) => {
      const authorizerIn = (stack) => {
        const pool = new UserPool(stack, "Users");
        const writeAttributes = new ClientAttributes().withCustomAttributes(...(names ?? []));
        const userPoolClients = names && [pool.addClient("Web", { writeAttributes })];
        return new HttpUserPoolAuthorizer("Login", pool, { userPoolClients });
      };
      return settingsFor(authorizerIn, props).warnings;
    };
    expect([warningsFor(), warningsFor(["tenant"]), warningsFor(["r"], { rolesClaim: "custom:r" })]).toEqual([1, 1, 1]);
    expect([warningsFor(["theme"]), warningsFor(undefined, { multiTenant: false })]).toEqual([0, 0]);
  });

  test.each([undefined, ""])("takes an audience of %j, as an unset variable leaves", (unset) => {
    const authorizer = new HttpJwtAuthorizer("Login", "https://example.com", { jwtAudience: ["bank", unset] });
    expect(settingsFor(() => authorizer)).toEqual({ warnings: 0 });
  });

  test("refuses a source that is not the authorizer's, or is no source", () => {
    expect(() => settingsFor(() => jwtAt(X_TOKEN), { identitySource: "$request.header.A" })).toThrow("leave it out");
    expect(() => settingsFor(imported, { identitySource: "Authorization" })).toThrow("Say where");
  });
});
