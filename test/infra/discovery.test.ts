import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { bundle } from "../../dist/infra/build/bundle.js";
import { discover } from "../../dist/infra/build/discover.js";
import { scratchProject } from "../support/paths.ts";
import { commandFile } from "../support/templates.ts";

const route = (field) =>
  `import * as z from "zod";\n${commandFile(field, `input: z.object({ ${field}: z.string() }), route: { method: "PUT", path: "/items/{${field}}" }`)}`;
const entityFile =
  'import { defineEntity } from "onceward"; import * as z from "zod"; export const e = defineEntity({ name: "e", schema: z.object({ id: z.string() }), key: ["id"] });';

test.each([
  [
    "a duplicate name",
    { "a/x.ts": commandFile("same"), "b/y.ts": commandFile("same") },
    /^b\/y.ts: the name "same" is already taken in a\/x.ts/,
  ],
  [
    "a duplicate entity",
    { "a/x.ts": entityFile, "b/y.ts": entityFile },
    /^b\/y.ts: the name "e" is already taken in a\/x.ts/,
  ],
  [
    "a route clash",
    { "a/x.ts": route("sku"), "a/y.ts": route("code") },
    /^a\/y.ts: the route PUT \/items\/\{code\} clashes with one in a\/x.ts/,
  ],
  ["a syntax error", { "a/x.ts": "export default {{" }, /a\/x.ts:1:17: /],
  ["a missing import", { "a/x.ts": 'import "./gone.ts";' }, /a\/x.ts:1:8: Could not resolve/],
  ["a file that throws", { "a/x.ts": 'throw new Error("boom");' }, /^a\/x.ts failed to load: boom/],
  ["a mistyped option", { "a/x.ts": commandFile("x", "moed: 1") }, /^a\/x.ts failed to load: x: unknown option "moed"/],
  [
    "a command that is not a default export",
    { "a/x.ts": commandFile("x").replace("default", "const x =") },
    /^a\/x.ts: x would not be deployed/,
  ],
  [
    "sending a file that is no command",
    { "a/x.ts": commandFile("x", 'sends: { y: () => import("./y.ts") }'), "a/y.ts": "export const y = 1;" },
    /^a\/x.ts: x: "sends.y" must import/,
  ],
])("%s stops the build with the file's name", async (_what, files, message) => {
  using project = scratchProject(
    Object.fromEntries(Object.entries(files).map(([name, text]) => [`functions/${name}`, text])),
  );
  await expect(discover(join(project.path, "functions"))).rejects.toThrow(message);
});

test("two commands may send each other, and a bundle holds neither the other's handler nor a service it does not use", async () => {
  const player = (name, other) => `
    import { defineCommand } from "onceward";
    import { ${name}Service } from "../services.ts";
    export default defineCommand({
      name: "${name}", allow: "signed-in", services: { ${name}Service }, sends: { other: () => import("./${other}.ts") },
      handle: ({ log }) => log("the handler of ${name}"),
    });`;
  const service = (name) =>
    `export const ${name}Service = defineService({ name: "${name}", create: () => "the service of ${name}" });`;
  using project = scratchProject({
    "functions/game/ping.ts": player("ping", "pong"),
    "functions/game/pong.ts": player("pong", "ping"),
    "functions/game/ping.test.ts": "this is never loaded",
    "functions/services.ts": ['import { defineService } from "onceward";', service("ping"), service("pong")].join("\n"),
  });
  const manifest = await discover(join(project.path, "functions"));
  expect(manifest.definitions).toMatchObject([
    { name: "ping", sends: ["pong"], queued: true },
    { name: "pong", sends: ["ping"], queued: true },
  ]);
  await bundle(manifest, join(project.path, "out"), "local", new Set(["ping", "pong"]));
  for (const name of ["ping", "pong"]) {
    expect(
      readFileSync(join(project.path, "out", name, "index.mjs"), "utf8")
        .match(/the (handler|service) of \w+/g)
        .sort(),
    ).toEqual([`the handler of ${name}`, `the service of ${name}`]);
  }
});

test("a function that uses another AWS client keeps the SDK's event streams", async () => {
  const reader = 'import { S3Client } from "@aws-sdk/client-s3";\nexport const client = () => new S3Client({});\n';
  using project = scratchProject({
    "functions/plain.ts": commandFile("plain"),
    "functions/reader.ts": reader + commandFile("reader", "load: client"),
  });
  await bundle(
    await discover(join(project.path, "functions")),
    join(project.path, "out"),
    "local",
    new Set(["plain", "reader"]),
  );
  const leavesThemOut = (name) =>
    readFileSync(join(project.path, "out", name, "index.mjs"), "utf8").includes('import("@smithy/core/event-streams")');
  expect([leavesThemOut("plain"), leavesThemOut("reader")]).toEqual([true, false]);
});
