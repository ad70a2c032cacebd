import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { assemblyOf, ROOT, scratchProject } from "../support/paths.ts";
import { resourcesOf } from "../support/templates.ts";
import { CHANGES, changed, LIBRARY } from "./library.ts";
import { rehearse } from "./rehearsal.ts";
import { synth } from "./synth.ts";

const LOCK = "onceward.lock.json";
const deployed = scratchProject(LIBRARY);
const lockOf = (project) => readFileSync(join(project.path, LOCK), "utf8");
const RELEASES = [1, 2, 3];
const ofRelease = (number, name) => join(deployed.path, `release-${number}`, name);
const before = join(deployed.path, "cdk.out");
const kindsOf = (findings) => findings.map((finding) => finding.split(" ", 2).join(" ")).sort();
const saidIn = (outdir) =>
  readdirSync(outdir)
    .filter((name) => name.endsWith(".json"))
    .map((name) => readFileSync(join(outdir, name), "utf8"))
    .join();
/** These assemblies were made without the lock file of the release before, so their tables count as new. */
const inPlace = (findings) => findings.filter((finding) => !finding.startsWith("rollback:"));
const QUEUES_DROPPED = ["dropped: SQS::Queue", "dropped: SQS::Queue"];

beforeAll(async () => {
  for (const release of RELEASES)
    execFileSync("tar", [
      "-xzf",
      join(ROOT, `test/fixtures/releases/${release}-templates.tar.gz`),
      "-C",
      deployed.path,
    ]);
  expect(await synth(deployed)).toMatchObject({ stopped: false });
});
afterAll(() => deployed[Symbol.dispose]());

const afterChange = (name) => scratchProject({ ...changed(CHANGES[name]), [LOCK]: lockOf(deployed) });

describe.each([2, 3])("from release %i", (number) => {
  test.each(["reference", "lab"])("the %s service updates in place", (app) => {
    expect(inPlace(rehearse(ofRelease(number, app), assemblyOf(app)))).toEqual([]);
  });

  test("so does a service with the lock file that it wrote", async () => {
    const library = ofRelease(number, "library");
    using project = scratchProject({ ...LIBRARY, [LOCK]: readFileSync(join(library, LOCK), "utf8") });
    const { outdir, output, stopped } = await synth(project);
    expect([stopped, output, rehearse(library, outdir)]).toEqual([false, "", []]);
  });
});

test("the rehearsal reports that a first workflow's index holds up a rollback", () => {
  expect(rehearse(ofRelease(2, "reference"), assemblyOf("reference"))).toContainEqual(
    expect.stringMatching(/^rollback: .*Receipts.* adds the index runs,/),
  );
});

describe("from release 1", () => {
  test.each(["reference", "lab"])("the %s service updates in place", (app) => {
    expect(inPlace(rehearse(ofRelease(1, app), assemblyOf(app)))).toEqual([]);
  });

  test("so does a service that has no lock file yet, whose tables are given time to live", () => {
    const findings = rehearse(ofRelease(1, "library"), before);
    expect([inPlace(findings), findings.length > 0]).toEqual([[], true]);
  });

  test.each([
    ["a rule in the parent stack", ["circular: Library.template.json"]],
    ["removing a folder", ["dropped: Cognito::UserPoolGroup", "dropped: DynamoDB::Table", ...QUEUES_DROPPED]],
    [
      "renaming a folder",
      [
        ...Array(2).fill("clash: ApiGatewayV2::Route"),
        "clash: SQS::Queue",
        "clash: SQS::Queue",
        "clash: Lambda::EventSourceMapping",
        ...QUEUES_DROPPED,
      ].sort(),
    ],
    ["renaming a definition", ["clash: ApiGatewayV2::Route", ...QUEUES_DROPPED]],
  ])("the rehearsal fails on what it made of %s", (change, findings) => {
    expect(kindsOf(rehearse(ofRelease(1, "library"), ofRelease(1, change)))).toEqual(findings);
  });
});

test.each([
  ["renaming a folder", []],
  ["moving a definition", []],
  ["renaming a definition", QUEUES_DROPPED],
  ["renaming and moving a definition", QUEUES_DROPPED],
  ["adding orderBy", ["replaced: SQS::Queue", "replaced: SQS::Queue"]],
  ["adding an index", [], [expect.stringMatching(/^rollback: .*loans.* adds the index/)]],
  ["changing a schema", []],
  ["turning on production settings", []],
  ["a rule in the endpoint's stack", []],
])("%s deploys in one go, from today's templates and from each release's", async (change, findings, rollbacks = []) => {
  using project = afterChange(change);
  const { outdir, output, stopped } = await synth(project);
  expect(stopped, output).toBe(false);
  for (const from of [before, ...RELEASES.map((number) => ofRelease(number, "library"))])
    expect(kindsOf(inPlace(rehearse(from, outdir)))).toEqual(findings);
  expect(rehearse(before, outdir).filter((finding) => finding.startsWith("rollback:"))).toEqual(rollbacks);
});

test("after a rename, the next synthesis changes nothing", async () => {
  using project = afterChange("renaming and moving a definition");
  using again = scratchProject(changed(CHANGES["renaming and moving a definition"]));
  const first = await synth(project);
  again.write(LOCK, lockOf(project));
  const second = await synth(again);
  const assetsOf = ({ outdir }) => readdirSync(outdir).filter((name) => name.startsWith("asset."));
  expect([rehearse(first.outdir, second.outdir), lockOf(again), assetsOf(second)]).toEqual([
    [],
    lockOf(project),
    assetsOf(first),
  ]);
});

test.each([
  [
    "removing a folder",
    /role:librarian .*members.*\n.*table:loans .*left behind[\s\S]*--context "onceward:abandon=role:librarian,table:loans"/,
  ],
  ["renaming an entity and a role", /role:librarian[\s\S]*table:loans/],
  ["renaming the construct", /service:Service is no longer in the stack/],
  [
    "changing who calls, and naming a table",
    /audit would be replaced[\s\S]*table:loans has keys that follow "multiTenant"[\s\S]*users would be left behind/,
  ],
  [
    "giving a route to a definition in another folder",
    /desk\/ring.ts: PUT \/loans\/\{id\} .* Deploy with it on neither/,
  ],
  ["a rule in the parent stack", /need each other: .*Nightly.*new Rule\(service.endpoint\("name"\).function.stack/],
])("%s stops synthesis, says what to do, and leaves the lock file", async (change, message) => {
  using project = afterChange(change);
  const { output, stopped } = await synth(project);
  expect([stopped, output, lockOf(project)]).toEqual([true, expect.stringMatching(message), lockOf(deployed)]);
});

test("data is left behind only if it is named, and then it need not be named again", async () => {
  using project = afterChange("removing a folder");
  const abandoning = async (names) => (await synth(project, { context: { "onceward:abandon": names } })).stopped;
  expect([
    await abandoning("table:loans"),
    await abandoning("table:loans,role:librarian"),
    await abandoning(undefined),
  ]).toEqual([true, false, false]);
});

test("a renamed stack is warned of, and the rehearsal reports its tables", async () => {
  using project = afterChange("renaming the stack");
  const { outdir } = await synth(project);
  expect(saidIn(outdir)).toContain("Archive is a new stack, and starts with empty tables");
  expect(kindsOf(rehearse(before, outdir))).toContain("dropped: DynamoDB::Table");
});

test("two indexes at once are warned of, and the rehearsal reports them", async () => {
  using project = afterChange("adding two indexes");
  const { outdir } = await synth(project);
  expect(saidIn(outdir)).toMatch(/table:loans changes the indexes \w+ and \w+/);
  expect(rehearse(before, outdir)).toEqual([expect.stringMatching(/^indexes: /)]);
});

test("a change to what an index holds is warned of, and the rehearsal reports it", async () => {
  const loans = (more) =>
    changed({
      "functions/loans/loans.ts": LIBRARY["functions/loans/loans.ts"]
        .replace("b: z.string()", "due: z.date()")
        .replace("indexes: {", `${more} indexes: { byA: { sort: "a", fields: [] }`),
    });
  using first = scratchProject(loans(""));
  const from = await synth(first);
  using second = scratchProject({ ...loans('expiresAt: "due",'), [LOCK]: lockOf(first) });
  const { outdir } = await synth(second);
  expect(saidIn(outdir)).toContain("table:loans changes the fields that its index byA holds");
  expect(rehearse(from.outdir, outdir)).toEqual([expect.stringMatching(/^indexes: .* changes what byA holds/)]);
});

describe("time to live", () => {
  const LOANS = "functions/loans/loans.ts";
  const expiring = changed({
    [LOANS]: LIBRARY[LOANS]
      .replace("b: z.string()", "b: z.string(), due: z.date().optional()")
      .replace("indexes: {", 'expiresAt: "due", indexes: {'),
  });
  const loansIn = (outdir) =>
    resourcesOf(outdir, "DynamoDB::Table").filter((table) => table.Properties.TimeToLiveSpecification).length;

  test("adding expiresAt and removing it change nothing that a rollback could not undo", async () => {
    using added = scratchProject({ ...expiring, [LOCK]: lockOf(deployed) });
    const { outdir } = await synth(added);
    using removed = scratchProject({ ...LIBRARY, [LOCK]: lockOf(added) });
    const after = await synth(removed, { context: { "onceward:accept": "entity:loans" } });
    expect([rehearse(before, outdir), rehearse(outdir, after.outdir)]).toEqual([[], []]);
    expect(loansIn(before)).toBe(resourcesOf(before, "DynamoDB::Table").length);
  });

  test("a table that release 2 made without it keeps it off until asked, and then keeps it on", async () => {
    using upgraded = scratchProject({ ...LIBRARY, [LOCK]: readFileSync(join(ofRelease(2, "library"), LOCK), "utf8") });
    await synth(upgraded);
    using added = scratchProject({ ...expiring, [LOCK]: lockOf(upgraded) });
    const { outdir } = await synth(added);
    expect([rehearse(ofRelease(2, "library"), outdir), saidIn(outdir)]).toEqual([
      [],
      expect.stringContaining("--context onceward:time-to-live=loans"),
    ]);
    await synth(added, { context: { "onceward:time-to-live": "loans" } });
    await synth(added);
    expect(rehearse(ofRelease(2, "library"), outdir)).toEqual([expect.stringMatching(/^rollback: .*loans/)]);
  });
});

test("a damaged lock file stops synthesis, and a unit test's app neither writes one nor is stopped by one", async () => {
  using project = afterChange("removing a folder");
  expect([(await synth(project, { env: { CDK_OUTDIR: undefined } })).stopped, lockOf(project)]).toEqual([
    false,
    lockOf(deployed),
  ]);
  project.write(LOCK, `<<<<<<< HEAD\n${lockOf(deployed)}`);
  expect((await synth(project)).output).toMatch(/onceward.lock.json is damaged/);
});
