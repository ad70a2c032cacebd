import { expect, test } from "vitest";
import { authorizerContext } from "../../infra/local/gateway/gateway-event.ts";
import { identify } from "../../shared/http/caller.ts";

const settings = { multiTenant: true, rolesClaim: "roles", tenantClaim: "org" };
const from = (authorizer) => identify({ headers: { org: "forged" }, requestContext: { authorizer } }, settings);
const withClaims = (claims, scopes = null) => from({ jwt: { claims: { sub: "ada", ...claims }, scopes } });

test.each([
  ["[admin staff]", ["admin", "staff"]],
  ['["admin","night staff"]', ["admin", "night staff"]],
  [
    ["admin", "staff"],
    ["admin", "staff"],
  ],
  ["staff", ["staff"]],
  ["[staff]", ["staff"]],
  ["not admin", ["not admin"]],
  ["[007 1e3]", ["007", "1e3"]],
  ["[1e3]", ["1e3"]],
  ["[true]", ["true"]],
  ["[]", []],
  [undefined, []],
])("the roles claim %j means %j", (roles, expected) => {
  expect(withClaims({ roles }).caller.roles).toEqual(expected);
});

test.each(['["admin"]', "[admin]"])("a role within a claim that is named %s is not read as a list", (role) => {
  const authorizer = { lambda: { sub: "ada", r: [role] } };
  expect(identify({ requestContext: { authorizer } }, { rolesClaim: "r.*" }).caller.roles).toEqual([role]);
});

test("scopes come from the gateway's list, or from the claims when that is null", () => {
  expect(
    [withClaims({ scope: "a b" }), withClaims({ scp: "[a b]" }), withClaims({}, ["a", "b"])].map(
      ({ caller }) => caller.scopes,
    ),
  ).toEqual(Array(3).fill(["a", "b"]));
  expect(withClaims({}).caller.scopes).toEqual([]);
});

test("the tenant comes from its claim alone, and a token with no subject is no one", () => {
  expect([withClaims({ org: "acme" }).tenant, withClaims({}).tenant, withClaims({ org: { a: 1 } }).tenant]).toEqual([
    "acme",
    "",
    "",
  ]);
  expect(withClaims({ sub: "", roles: "admin", org: "acme" })).toEqual(from(undefined));
});

test("an IAM role is the same caller under every session name", () => {
  const assumed = (session) =>
    from({ iam: { userArn: `arn:aws:sts::111122223333:assumed-role/Billing/${session}`, accountId: "111122223333" } });
  expect(assumed("monday")).toEqual(assumed("tuesday"));
  expect(assumed("monday")).toEqual({
    tenant: "111122223333",
    caller: { kind: "user", id: "arn:aws:sts::111122223333:assumed-role/Billing", roles: ["Billing"], scopes: [] },
  });
});

/** As the gateway would give it, with `value` in the header that it verified. */
function throughGateway(claims, changes = {}, value = (token) => `Bearer ${token}`) {
  const payload = { iss: "us", sub: "ada", org: "acme", ...claims };
  const authorization = value(`e30.${Buffer.from(JSON.stringify(payload)).toString("base64url")}.c2ln`);
  const authorizer = authorizerContext({ authorization: "JWT" }, payload, {});
  return identify({ headers: { authorization }, requestContext: { authorizer } }, { ...settings, ...changes });
}

test.each([
  ["roles", { roles: ["a b", "c]", "Zoë", "", null, { d: 1 }] }, ["a b", "c]", "Zoë"]],
  ["roles", { roles: { "a b": { 1: "x" }, c: true, d: false, e: "no", f: null } }, ["a b", "c"]],
  ["roles", { roles: "[not admin]" }, ["[not admin]"]],
  ["roles", { roles: '["a b"]' }, ["a b"]],
  ["a.b", { "a.b": ["flat"], a: { b: ["nested"] } }, ["flat"]],
  ["access.my.app.roles", { access: { "my.app": { roles: ["a"] } } }, ["a"]],
  ["https://x.io/app.roles", { "https://x.io/app": { roles: ["a"] } }, ["a"]],
  ["a.constructor.name", { a: {} }, []],
  ["a.b", { a: "map[b:admin]" }, []],
])("the path %s in the token %j gives the roles %j", (rolesClaim, claims, roles) => {
  expect(throughGateway(claims, { rolesClaim }).caller.roles).toEqual(roles);
});

test("a tenant is one exact name, or there is none", () => {
  const tenantOf = (o, tenantClaim = "o.*") => throughGateway({ o }, { tenantClaim }).tenant;
  expect([tenantOf(["a b"]), tenantOf({ acme: { id: 1 } }), tenantOf([])]).toEqual(["a b", "acme", ""]);
  expect([tenantOf({ id: 12_345_678 }, "o.id"), tenantOf({ id: 2 ** 60 }, "o.id")]).toEqual(["12345678", ""]);
  expect(() => tenantOf(["a", "b"])).toThrow('"o.*" is a list of 2');
  expect(() => tenantOf({ id: "acme" }, "o")).toThrow(
    /"org\.id".*"onceward:legacy" set to true; see docs\/upgrading\.md/,
  );
});

test("a name that an object sets to false or null is not among its keys", () => {
  const roles = { admin: false, staff: true, auditor: null };
  expect(throughGateway({ roles }, { rolesClaim: "roles.*" }).caller.roles).toEqual(["staff"]);
  const tenantOf = (o) => throughGateway({ o }, { tenantClaim: "o.*" }).tenant;
  expect([tenantOf({ left: false }), tenantOf({ left: null, acme: "member" })]).toEqual(["", "acme"]);
});

test("text that lists roles in brackets is still a list where old behaviour is kept", () => {
  expect(throughGateway({ roles: "[a b]" }, { flatClaims: true }).caller.roles).toEqual(["a", "b"]);
});

test.each([
  (token) => `Bearer ${token},Bearer ${token}`,
  (token) => `${token} ${token}`,
  () => "e30.e30.c2ln",
  () => "",
])(
  "a source that holds anything but the one token is refused, and the gateway's text is not read instead: %$",
  (value) => {
    expect(() => throughGateway({ roles: ["not admin"] }, {}, value)).toThrow("the one token");
  },
);

/** While a deployment moves the authorizer's source, the function still reads a header that nothing verifies. */
function beside(claims, payload) {
  const unsigned = Buffer.from(JSON.stringify({ iss: "us", ...payload })).toString("base64url");
  const authorizer = { jwt: { claims: { iss: "us", sub: "ada", ...claims } } };
  const event = { headers: { authorization: `e30.${unsigned}.c2ln` }, requestContext: { authorizer } };
  return identify(event, { ...settings, tenantClaim: "o.id" });
}

test.each([
  [{ roles: "[staff]" }, { roles: ["admin"] }],
  [{ roles: "[admins]" }, { roles: "admin" }],
  [{ roles: "map[admin:false]" }, { roles: { admin: true } }],
  [{ o: "map[id:org_12]" }, { o: { id: "org_1" } }],
  [{ o: "map[id:223456789012345678]" }, { o: { id: "223456789012345679" } }],
  [{ o: "map[id:007]" }, { o: { id: 7 } }],
  [{ o: "map[id:7]" }, { o: { id: 8 } }],
  [{ o: "map[id:mine slug:theirs]" }, { o: { id: "theirs", slug: "mine" } }],
])("where the gateway verified %j, a token with %j is refused", (claims, payload) => {
  expect(() => beside(claims, payload)).toThrow("the one token");
});

test("a token is read however the gateway orders members, and writes numbers and null", () => {
  const o = { id: 12_345_678, big: 2 ** 60, none: null, name: "Zoë [&] Co", all: [{ a: 1e-7 }, null] };
  const text = "map[name:Zoë [&] Co none: big:1.152921504606847e+18 id:1.2345678e+07 all:[map[a:1e-07] <nil>]]";
  expect(beside({ o: text, roles: '["a b","c"]' }, { o, roles: ["a b", "c"] })).toMatchObject({
    tenant: "12345678",
    caller: { roles: ["a b", "c"] },
  });
});

test.each([
  ["1.234567890123456e-05", 0.00001234567890123456],
  ["1.0", 1],
  ["223456789012345678", "223456789012345678"],
  ["cut \ufffd", "cut \ud83d"],
])("a token is read where the gateway writes %j for %j", (text, more) => {
  expect(beside({ o: `map[id:acme more:${text}]` }, { o: { id: "acme", more } }).tenant).toBe("acme");
});

test("a service that has stored tenants under the gateway's text keeps them, and reads roles truly", () => {
  expect(throughGateway({ org: { id: "acme" }, roles: "[a b]" }, { flatTenants: true })).toMatchObject({
    tenant: "map[id:acme]",
    caller: { roles: ["[a b]"] },
  });
});

test("where the source is not known, no token is read", () => {
  const unknown = { identitySource: "", tenantClaim: "o.id" };
  expect(throughGateway({ o: { id: "acme" } }, unknown).tenant).toBe("");
});

test("a claim that is null or empty names no tenant, role or scope, however the gateway writes it", () => {
  const nobody = { tenant: "", caller: { roles: [], scopes: [] } };
  for (const none of [null, [], {}])
    for (const changes of [{}, { flatTenants: true }, { identitySource: "" }])
      expect(throughGateway({ org: none, roles: none, scope: none }, changes)).toMatchObject(nobody);
  const rolesOf = (roles) => beside({ roles: "null" }, { roles }).caller.roles;
  expect([rolesOf(null), rolesOf("null")]).toEqual([[], ["null"]]);
});

test("the fields of an object in a list are no roles, however many the list has", () => {
  const viewer = { name: "viewer", default: true, permissions: ["read"] };
  for (const r of [[viewer], [viewer, viewer]])
    expect(throughGateway({ r }, { rolesClaim: "r.*" }).caller.roles).toEqual([]);
});
