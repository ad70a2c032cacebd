import { spawnSync } from "node:child_process";
import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { App, Stack } from "aws-cdk-lib";
import { Construct } from "constructs";
import { afterAll, describe, expect, test } from "vitest";
import { Continuity } from "../../infra/cdk/continuity.ts";
import { parseLock, readLock, writeLock } from "../../infra/cdk/lock-file.ts";
import { appCommand, contextOf } from "../../infra/local/assembly/synthesize.ts";
import { readTopology } from "../../infra/local/assembly/topology.ts";
import { contractChanges } from "../../infra/local/reloader.ts";
import { ROOT, scratchProject } from "../support/paths.ts";
import { onceward } from "../support/run.ts";
import { commandFile, resourcesOf } from "../support/templates.ts";
import { synth } from "./synth.ts";

const LOCK = "onceward.lock.json";
const [RECIPE] = /\/\/ infra\/environments\.ts[\s\S]*?(?=```)/.exec(
  readFileSync(join(ROOT, "docs/reference/recipes.md"), "utf8"),
);
const project = scratchProject({
  "app.ts": RECIPE,
  "functions/mail.ts": `import { defineSecret } from "onceward"; ${commandFile("mail", 'services: { key: defineSecret({ name: "mail-key" }) }')}`,
  "functions/pay.ts": commandFile("pay"),
  "functions/post.ts": commandFile("post"),
});
afterAll(() => project[Symbol.dispose]());
const file = join(project.path, LOCK);
const git = (...words) =>
  spawnSync("git", ["-c", "user.name=t", "-c", "user.email=t@example.com", ...words], { cwd: project.path });
const SHARING = /\w{1,20} and \w+ both read [\w-]+/g;
const warningsIn = (outdir) =>
  globSync(join(outdir, "*.json"))
    .flatMap((each) => readFileSync(each, "utf8").match(SHARING) ?? [])
    .join();

/** The text that git leaves when two branches each change a lock. */
function merged(lock, [base, ours, theirs], ...flags) {
  const files = Object.entries({ ours, base, theirs }).map(([name, change]) => {
    const changed = structuredClone(lock);
    for (const services of Object.values(changed)) Object.values(services).forEach(change);
    writeLock(join(project.path, name), changed);
    return name;
  });
  return git("merge-file", "--stdout", ...flags, ...files).stdout.toString();
}
const without =
  (...names) =>
  ({ definitions, contract }) => {
    for (const name of names) delete definitions[name] && delete contract.definitions[name];
  };

describe("the recipe's app", async () => {
  const first = await synth(project);
  const recorded = readFileSync(file, "utf8");

  test("gives staging and production their own secrets, and records both", () => {
    const secrets = JSON.stringify(resourcesOf(first.outdir, "Lambda::Function")).match(/\w+\/mail-key/g);
    expect([secrets.sort(), Object.keys(readLock(file)), warningsIn(first.outdir)]).toEqual([
      ["production/mail-key", "staging/mail-key"],
      ["Production", "Staging"],
      "",
    ]);
  });

  test("resolves, in one synthesis, the conflict of two branches that each add a command", async () => {
    project.write(LOCK, merged(readLock(file), [without("pay", "post"), without("post"), without("pay")]));
    expect(readFileSync(file, "utf8")).toContain("<<<<<<<");
    expect([(await synth(project)).output, readFileSync(file, "utf8")]).toEqual(["", recorded]);
  });

  test("has check name the stacks that a change is for", async () => {
    for (const words of [["init"], ["add", LOCK], ["commit", "-m", "first"]]) git(...words);
    project.write("functions/pay.ts", commandFile("pay", "requireKey: true"));
    const { stdout } = await onceward(["check"], { cwd: project.path });
    expect(stdout).toMatch(/^warning: definition:pay: .* \(in Production, Staging\)\n/);
  });

  test("has the local runner compare a save with the lock file, and name an entity that is gone", async () => {
    const lock = readLock(file);
    for (const { Service } of Object.values(lock)) Service.contract.entities.cards = { version: 1 };
    writeLock(file, lock);
    const topology = readTopology((await synth(project, { env: { ONCEWARD_RUNNER: "local" } })).outdir);
    project.write(LOCK, recorded);
    expect([...new Set(contractChanges(topology, topology))]).toEqual([
      expect.stringMatching(/^A deployment would stop: entity:cards: it is named by no file/),
      expect.stringMatching(/^A deployment's warning: definition:pay: /),
    ]);
  });

  test("leaves a preview out of the lock file, and warns if it would read another stack's secret", async () => {
    const lock = readLock(file);
    writeLock(file, { ...lock, Production: { Service: { ...lock.Production.Service, secrets: ["mail-key"] } } });
    const before = readFileSync(file, "utf8");
    project.write("app.ts", RECIPE.replace("{ secrets, ...props }", "props"));
    const { outdir } = await synth(project, { context: { preview: "12" } });
    expect(warningsIn(outdir)).toContain("Preview12 and Production both read mail-key");
    expect(readFileSync(file, "utf8")).toBe(before);
  });
});

test.each([
  ["warns if they may be in one account", { account: "111111111111" }, ["Production and Staging both read mail-key"]],
  ["does not if they are in two", { account: "222222222222" }, []],
])("for two stacks that read a secret by its name, synthesis %s", (name, env, expected) => {
  const app = new App({ outdir: join(project.path, "two.out") });
  const stacks = [
    new Stack(app, "Staging", { env: { account: "111111111111" } }),
    new Stack(app, "Production", { env }),
  ];
  const manifest = { directory: project.path, contract: { entities: {}, events: {}, definitions: {} } };
  for (const stack of stacks) {
    const continuity = new Continuity(new Construct(stack, "Service"), { lockFile: join(project.path, name) });
    continuity.check({ Resources: {} }, {}, () => true, manifest, ["mail-key"]);
  }
  expect(JSON.stringify(stacks[1].node.findChild("Service").node.metadata).match(SHARING) ?? []).toEqual(expected);
});

describe("a lock file", () => {
  const text = readFileSync(join(ROOT, LOCK), "utf8");
  const lock = parseLock(text, LOCK);

  test("records the secrets that are read by name", () => {
    expect(lock.OncewardReference.Shop.secrets).toEqual(["supplier-webhook"]);
  });

  test.each(["--no-diff3", "--diff3"])("keeps both sides of two neighbours that git merges with %s", (style) => {
    const names = Object.keys(lock.OncewardReference.Shop.definitions).slice(-6);
    for (const [position, name] of names.slice(1).entries()) {
      const other = names[position];
      expect(parseLock(merged(lock, [without(name, other), without(name), without(other)], style), LOCK)).toEqual(lock);
    }
  });

  test("is refused, with advice, where both sides change one value", () => {
    const version = (to) => (service) => Object.assign(service.contract.entities.items, { version: to });
    expect(() => parseLock(merged(lock, [version(1), version(2), version(3)]), LOCK)).toThrow(
      /both sides change .* items > version\. .*"git checkout origin\/main -- onceward.lock.json"/,
    );
  });

  test("is refused where both sides add a field to one entity, since neither has stored both", () => {
    const adding = (field) => (service) =>
      Object.assign(service.contract.entities.items.item.fields, { [field]: "text" });
    expect(() => parseLock(merged(lock, [() => {}, adding("country"), adding("currency")]), LOCK)).toThrow(
      /both sides change .* items > item > fields > c/,
    );
  });

  test.each([
    ['"directory": "functions",', '"directory": functions,'],
    ['"ship-order": "ordering"', '"ship-order": 1'],
    ['"timeToLive": []', '"timeToLive": {}'],
  ])("that is damaged gives the line: %s as %s", (from, to) => {
    const line = text.slice(0, text.indexOf(from)).split("\n").length;
    expect(() => parseLock(text.replace(from, to), LOCK)).toThrow(new RegExp(`is damaged.* line ${line},`));
  });
});

test.each(["utf8", "utf16le"])("a cdk.json with a byte-order mark is read, in %s", (encoding) => {
  project.write("cdk.json", Buffer.from('\ufeff{"app":"node app.ts",\r\n"context":{"é":1}}', encoding));
  expect([appCommand(project.path), contextOf(project.path)]).toEqual(["node app.ts", { é: 1 }]);
});

test("a conflict keeps the tenants of a service that an earlier release recorded on either branch", () => {
  const lock = { Bank: { Service: { data: {}, definitions: {}, routes: {} } } };
  const earlier = (service) => Object.assign(service, { timeToLive: ["cards"] });
  const later = (service) => Object.assign(service, { timeToLive: [], tenantsByName: true });
  const alsoLater = (service) => earlier(later(service));
  const markOf = (...sides) => parseLock(merged(lock, [() => {}, ...sides]), LOCK).Bank.Service.tenantsByName;
  expect([markOf(earlier, later), markOf(later, earlier), markOf(later, alsoLater)]).toEqual([
    undefined,
    undefined,
    true,
  ]);
});
