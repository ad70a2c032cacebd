import { expect, test } from "vitest";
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
