import { commandFile } from "../support/templates.ts";

// A small service, and changes to it. `fixtures/releases/1-templates.tar.gz` has what release 1 made of some of them.

const entityFile = (name, indexes = "") => `import { defineEntity } from "onceward";
import * as z from "zod";
export const kept = defineEntity({ name: "${name}", schema: z.object({ id: z.string(), a: z.string(), b: z.string() }), key: ["id"], indexes: { ${indexes} } });`;
const lend = (name, more = "", role = "librarian") =>
  `import * as z from "zod";\n${commandFile(name, `mode: "deferred", input: z.object({ id: z.string() }), ${more}`).replace('"signed-in"', `{ roles: ["${role}"] }`)}`;
const ROUTE = 'route: { method: "PUT", path: "/loans/{id}" },';

const appFile = ({ stack = "Library", id = "Service", props = "", more = "" } = {}) => `
  import { App, Duration, RemovalPolicy, Stack } from "aws-cdk-lib";
  import { HttpIamAuthorizer } from "aws-cdk-lib/aws-apigatewayv2-authorizers";
  import { Rule, RuleTargetInput, Schedule } from "aws-cdk-lib/aws-events";
  import { SqsQueue } from "aws-cdk-lib/aws-events-targets";
  import { Key } from "aws-cdk-lib/aws-kms";
  import { Onceward } from "onceward/cdk";
  const stack = new Stack(new App(), "${stack}");
  const service = new Onceward(stack, "${id}", { ${props} });
  ${more}
  stack.node.root.synth();`;
const ruleIn = (scope) => `new Rule(${scope}, "Nightly", {
  schedule: Schedule.rate(Duration.days(1)),
  targets: [new SqsQueue(service.endpoint("lend").queue, { message: RuleTargetInput.fromObject({}) })],
});`;

export const LIBRARY = {
  "app.ts": appFile(),
  "functions/loans/loans.ts": entityFile("loans"),
  "functions/loans/lend.ts": lend("lend", ROUTE),
  "functions/desk/ring.ts": commandFile("ring"),
};

const withoutLoans = { "functions/loans/loans.ts": null, "functions/loans/lend.ts": null };
const index = (name) => `by${name.toUpperCase()}: { partition: [], sort: "${name}" },`;

/** Each as the files that differ. Null removes one. */
export const CHANGES = {
  "renaming a folder": {
    ...withoutLoans,
    "functions/lending/loans.ts": entityFile("loans"),
    "functions/lending/lend.ts": lend("lend", ROUTE),
  },
  "moving a definition": { "functions/loans/lend.ts": null, "functions/desk/lend.ts": lend("lend", ROUTE) },
  "renaming a definition": { "functions/loans/lend.ts": lend("lend-book", ROUTE) },
  "renaming and moving a definition": {
    "functions/loans/lend.ts": null,
    "functions/desk/lend.ts": lend("lend-book", ROUTE),
  },
  "giving a route to a definition in another folder": {
    "functions/loans/lend.ts": lend("lend"),
    "functions/desk/ring.ts": lend("ring", ROUTE),
  },
  "removing a folder": withoutLoans,
  "adding orderBy": { "functions/loans/lend.ts": lend("lend", `${ROUTE} orderBy: "id"`) },
  "adding an index": { "functions/loans/loans.ts": entityFile("loans", index("a")) },
  "adding two indexes": { "functions/loans/loans.ts": entityFile("loans", index("a") + index("b")) },
  "changing a schema": {
    "functions/loans/loans.ts": entityFile("loans")
      .replace("b: z.string()", "b: z.int().default(1)")
      .replace("key:", "version: 2, upgrade: ({ b, ...rest }) => rest, key:"),
  },
  "renaming an entity and a role": {
    "functions/loans/loans.ts": entityFile("lendings"),
    "functions/loans/lend.ts": lend("lend", ROUTE, "clerk"),
  },
  "renaming the construct": { "app.ts": appFile({ id: "Loans" }) },
  "renaming the stack": { "app.ts": appFile({ stack: "Archive" }) },
  "changing who calls, and naming a table": {
    "app.ts": appFile({
      props: "authorizer: new HttpIamAuthorizer(), multiTenant: false",
      more: 'service.tables.audit.node.defaultChild.tableName = "audit";',
    }),
  },
  "turning on production settings": {
    "app.ts": appFile({
      props:
        'encryptionKey: new Key(stack, "Key"), deletionProtection: true, provisionedConcurrency: { lend: 1 }, metrics: []',
    }),
  },
  "a rule in the parent stack": { "app.ts": appFile({ more: ruleIn("stack") }) },
  "a rule in the endpoint's stack": { "app.ts": appFile({ more: ruleIn('service.endpoint("lend").function.stack') }) },
};

export const changed = (change) =>
  Object.fromEntries(Object.entries({ ...LIBRARY, ...change }).filter(([, text]) => text !== null));
