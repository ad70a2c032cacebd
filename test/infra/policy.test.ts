import { readFileSync } from "node:fs";
import { join } from "node:path";
import { runSimulation } from "@cloud-copilot/iam-simulate";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { readTopology } from "../../infra/local/assembly/topology.ts";
import { Permissions } from "../../infra/local/services/permissions.ts";
import { assemblyOf, ROOT } from "../support/paths.ts";

const ACCOUNT = "000000000000";
const arn = (service, name) => `arn:aws:${service}:us-east-1:${ACCOUNT}:${name}`;

async function simulatorAllows(policies, { action, resource, keys = [], via }) {
  const contextVariables = {
    ...(keys.length > 0 && { "dynamodb:LeadingKeys": keys }),
    ...(via && { "kms:ViaService": `${via}.us-east-1.amazonaws.com` }),
    "aws:RequestedRegion": "us-east-1",
  };
  const toAccount = {
    Version: "2012-10-17",
    Statement: [
      { Effect: "Allow", Principal: { AWS: `arn:aws:iam::${ACCOUNT}:root` }, Action: "kms:*", Resource: "*" },
    ],
  };
  const result = await runSimulation(
    {
      identityPolicies: policies.map((policy, n) => ({ name: `policy-${n}`, policy })),
      resourcePolicy: via && toAccount,
      serviceControlPolicies: [],
      resourceControlPolicies: [],
      request: {
        principal: `arn:aws:iam::${ACCOUNT}:role/function`,
        action,
        resource: { resource, accountId: ACCOUNT },
        contextVariables,
      },
    },
    {},
  );
  expect(result.resultType, JSON.stringify(result.errors)).not.toBe("error");
  return result.overallResult === "Allowed";
}

async function compare(cases) {
  const decisions = [];
  for (const [policies, access] of cases) {
    const allowed = !new Permissions(policies).firstDenied([access]);
    expect(allowed, JSON.stringify([policies, access])).toBe(await simulatorAllows(policies, access));
    decisions.push(allowed);
  }
  expect(
    Math.min(...[true, false].map((wanted) => decisions.filter((each) => each === wanted).length)),
  ).toBeGreaterThan(20);
}

const some = (...values) => fc.uniqueArray(fc.constantFrom(...values), { minLength: 1, maxLength: 2 });
const either = (name, values) =>
  fc.tuple(fc.constantFrom(name, name, name, `Not${name}`), values).map(([key, list]) => ({ [key]: list }));
const STRING = ["StringEquals", "StringNotEquals", "StringLike", "StringNotLike", "StringEqualsIgnoreCase"];
const condition = fc.oneof(
  fc.constant(undefined),
  fc
    .tuple(
      fc.constantFrom("ForAllValues", "ForAnyValue"),
      fc.constantFrom(...STRING),
      some("a.*", "a.1", "A.1", "?.2", "b*"),
    )
    .map(([set, operator, keys]) => ({ [`${set}:${operator}`]: { "dynamodb:LeadingKeys": keys } })),
  fc
    .tuple(fc.constantFrom(...STRING), fc.constantFrom("", "IfExists"), some("sqs.us-east-1.amazonaws.com", "s*"))
    .map(([operator, ifExists, services]) => ({ [operator + ifExists]: { "kms:ViaService": services } })),
  fc.constantFrom("true", "false").map((absent) => ({ Null: { "dynamodb:LeadingKeys": absent } })),
  some("us-east-1", "eu-west-1").map((regions) => ({ StringEquals: { "aws:RequestedRegion": regions } })),
);
const statement = fc
  .tuple(
    fc.constantFrom("Allow", "Allow", "Deny"),
    either("Action", some("*", "dynamodb:*", "dynamodb:putitem", "dynamodb:*Item", "sqs:Send*", "kms:De?rypt")),
    either(
      "Resource",
      some(
        "*",
        arn("dynamodb", "table/a"),
        arn("dynamodb", "table/a*"),
        "arn:aws:sqs:*:*:q-?",
        arn("kms", "key/*"),
        arn("sqs", "Q-1"),
      ),
    ),
    condition,
  )
  .map(([Effect, actions, resources, Condition]) => ({
    Effect,
    ...actions,
    ...resources,
    ...(Condition && { Condition }),
  }));
const access = fc.oneof(
  fc.record({
    action: fc.constantFrom("dynamodb:PutItem", "dynamodb:Query"),
    resource: fc.constantFrom(arn("dynamodb", "table/a"), arn("dynamodb", "table/ab")),
    keys: fc.subarray(["a.1", "a.2", "b.1"]),
  }),
  fc.record({
    action: fc.constant("sqs:SendMessage"),
    resource: fc.constantFrom(arn("sqs", "q-1"), arn("sqs", "q-12")),
  }),
  fc.record({
    action: fc.constant("kms:Decrypt"),
    resource: fc.constant(arn("kms", "key/k")),
    via: fc.constantFrom("sqs", "dynamodb"),
  }),
);

test("the evaluator agrees with iam-simulate on generated policies", async () => {
  const policies = fc
    .array(statement, { minLength: 1, maxLength: 3 })
    .map((Statement) => [{ Version: "2012-10-17", Statement }]);
  await compare(await fc.sample(fc.tuple(policies, access), { seed: 1, numRuns: 1500 }));
});

test("and on the reference service's roles", async () => {
  const { functions, tables, descriptor } = readTopology(assemblyOf("reference"));
  const onTables = tables.flatMap(({ name }) =>
    ["PutItem", "BatchGetItem"].flatMap((action) =>
      [["restock.a"], ["restock.a", "create-order.b"]].map((keys) => ({
        action: `dynamodb:${action}`,
        resource: arn("dynamodb", `table/${name}`),
        keys,
      })),
    ),
  );
  const others = [
    { action: "sns:Publish", resource: descriptor.settings.topicArn },
    { action: "sqs:SendMessage", resource: arn("sqs", `${descriptor.settings.service}-restock`) },
  ];
  await compare(functions.flatMap(({ policies }) => [...onTables, ...others].map((each) => [policies, each])));
});

test.each([
  [{ Condition: { IpAddress: { "aws:SourceIp": "10.0.0.0/8" } } }, "the operator IpAddress"],
  [{ Condition: { StringEquals: { "aws:SourceVpc": "v" } } }, "the condition key aws:SourceVpc"],
  [{ Resource: arn("sqs", ["$", "{aws:username}"].join("")) }, "a policy variable"],
  [{ Principal: "*" }, "the element Principal"],
])("a feature that it does not know is named, and counts against the call: %$", (feature, name) => {
  const open = { Effect: "Allow", Action: "sqs:*", Resource: "*" };
  const unknownIn = (...Statement) =>
    new Permissions([{ Statement }]).firstDenied([{ action: "sqs:SendMessage", resource: arn("sqs", "q") }])?.unknown;
  expect([
    unknownIn({ ...open, ...feature }),
    unknownIn(open, { ...open, ...feature, Effect: "Deny" }),
    unknownIn(open, { ...open, ...feature, Action: "s3:*", Effect: "Deny" }),
  ]).toEqual([[name], [name], undefined]);
});

test("nothing that a user installs is under a copyleft licence", () => {
  const { packages } = JSON.parse(readFileSync(join(ROOT, "package-lock.json"), "utf8"));
  const copyleft = Object.entries(packages).filter(
    ([, { license = "" }]) => /GPL|MPL|EPL|SSPL|EUPL|CDDL/.test(license) && !/ OR /.test(license),
  );
  expect(copyleft.map(([path]) => path)).toContain("node_modules/@cloud-copilot/iam-simulate");
  expect(copyleft.filter(([, { dev, devOptional }]) => !dev && !devOptional).map(([path]) => path)).toEqual([]);
});
