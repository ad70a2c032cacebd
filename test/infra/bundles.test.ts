import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { bundle } from "../../infra/build/bundle.ts";
import { discover } from "../../infra/build/discover.ts";
import { readTopology } from "../../infra/local/assembly/topology.ts";
import { assemblyOf, ROOT, scratchProject } from "../support/paths.ts";

const { functions } = readTopology(assemblyOf("reference"));
const codeOf = (wanted) =>
  readFileSync(join(functions.find(({ name }) => name === wanted).directory, "index.mjs"), "utf8");

test.each([
  ["check-in-stock", 420],
  ["restock", 510],
  ["create-order", 475],
  ["return-order", 530],
  ["_relay", 300],
])("the bundle of %s stays under %i KB", (name, kilobytes) => {
  expect(Buffer.byteLength(codeOf(name)) / 1000).toBeLessThan(kilobytes);
});

test("a synchronous command's bundle holds no other client, credential provider, locale or command", () => {
  expect(codeOf("check-in-stock")).toContain("DynamoDB_20120810");
  for (const stranger of [
    "AmazonSQS",
    "AmazonSimpleNotificationService",
    "sso_start_url",
    "AssumeRoleWithWebIdentity",
    "Ungültige Eingabe",
    "item-exists",
    "signal-unused",
    ".outcome.",
    "limits.rate",
    "bookedUntil",
    "recounted",
    "did not pass the check",
    "shown-once",
    "content-disposition",
    "cannot tell which of its steps",
  ]) {
    expect(codeOf("check-in-stock").includes(stranger), stranger).toBe(false);
  }
});

test("a project that has turned old behaviour off does not carry it, and any other only where it runs steps", async () => {
  const hasIt = (code) => code.includes("a call has no key of its own");
  const manifest = await discover(join(ROOT, "functions"));
  using project = scratchProject();
  const names = ["launch-item", "check-in-stock"];
  await bundle({ ...manifest, legacy: true }, project.path, "local", new Set(names));
  const kept = names.map((name) => readFileSync(join(project.path, name, "index.mjs"), "utf8"));
  expect([codeOf("launch-item"), ...kept].map(hasIt)).toEqual([false, true, false]);
});

test("a function is the same, byte for byte, beside others that have a permit, a secret shown once and a file", async () => {
  const manifest = await discover(join(ROOT, "functions"));
  const names = ["check-in-stock", "get-item", "create-order", "charge-order", "launch-item", "return-order"];
  const route = (definition) => ({ ...definition.route, file: { contentType: "text/csv" } });
  const others = manifest.definitions.map((each) =>
    names.includes(each.name) ? each : { ...each, hasPermits: true, isShownOnce: true, route: route(each) },
  );
  const built = async (definitions) => {
    using project = scratchProject();
    await bundle({ ...manifest, definitions }, project.path, "local", new Set([...names, "ship-order"]));
    const read = (name, file) => readFileSync(join(project.path, name, file), "utf8");
    const carried = (name) =>
      JSON.parse(read(name, "index.mjs.map")).sources.flatMap(
        (source) => /(attempt\/permit|http\/shown-once|http\/files)\.[jt]s$/.exec(source)?.[1] ?? [],
      );
    return {
      code: names.map((name) => read(name, "index.mjs")),
      own: names.flatMap(carried),
      other: carried("ship-order"),
    };
  };
  const [alone, beside] = [await built(manifest.definitions), await built(others)];
  expect(beside.code.map((code, position) => code === alone.code[position])).toEqual(names.map(() => true));
  expect([beside.own, alone.other]).toEqual([[], []]);
  expect(beside.other.sort()).toEqual(["attempt/permit", "http/files", "http/shown-once"]);
});

test("the sender of charge-order holds neither its handler nor the payment gateway", () => {
  expect(["create-order", "charge-order"].map((name) => codeOf(name).includes("tok_declined"))).toEqual([false, true]);
});

test("every function is one file and its map, whose handler takes the two parameters that Node 24 allows", async () => {
  for (const { directory, environment } of functions) {
    expect(readdirSync(directory)).toEqual(["index.mjs", "index.mjs.map"]);
    Object.assign(process.env, environment);
    expect((await import(join(directory, "index.mjs"))).handler.length).toBeLessThanOrEqual(2);
  }
});

test("a wrapper must import a function, as the manual says, since it awaits as it starts", () => {
  const file = join(functions.find(({ name }) => name === "check-in-stock").directory, "index.mjs");
  const { stderr } = spawnSync(process.execPath, ["-e", `require(${JSON.stringify(file)})`], { encoding: "utf8" });
  expect(stderr).toContain("ERR_REQUIRE_ASYNC_MODULE");
});
