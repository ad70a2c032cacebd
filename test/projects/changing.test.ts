import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { scratchProject } from "../support/paths.ts";
import { onceward } from "../support/run.ts";
import { APP, synth } from "./synth.ts";

const adopt = (
  fields,
  output = "name: z.string()",
  more = "",
) => `import { defineCommand, defineEntity } from "onceward";
import * as z from "zod";
const pets = defineEntity({ name: "pets", schema: z.object({ id: z.string(), ${fields} }), key: ["id"], ${more} });
export default defineCommand({ name: "adopt", allow: "signed-in", uses: { pets }, output: z.object({ ${output} }), handle() {} });`;
const FILE = "api/functions/adopt.ts";

test("synthesis stops at a change that harms stored data and warns of one that breaks callers, and check says both against a revision", async () => {
  using project = scratchProject({ "api/app.ts": APP, [FILE]: adopt('kind: z.enum(["cat", "dog"])') });
  const service = { path: join(project.path, "api") };
  const git = (...words) =>
    execFileSync("git", ["-c", "user.name=t", "-c", "user.email=t@example.com", ...words], {
      cwd: project.path,
      stdio: "pipe",
    });
  const check = (...words) => onceward(["check", ...words], { cwd: service.path });
  const lock = () => readFileSync(join(service.path, "onceward.lock.json"), "utf8");
  git("init");
  git("commit", "--allow-empty", "-m", "empty");
  expect(await check()).toMatchObject({ code: 0, stdout: expect.stringContaining("Nothing was compared") });
  expect(await check("no-such")).toMatchObject({ code: 1, stderr: expect.stringContaining('revision "no-such"') });
  expect((await synth(service)).stopped).toBe(false);
  git("add", "api/onceward.lock.json");
  git("commit", "-m", "first");
  expect(await check()).toMatchObject({ code: 0, stdout: "0 errors and 0 warnings against HEAD.\n" });

  const recorded = lock();
  project.write(FILE, adopt('kind: z.enum(["cat"])', ""));
  const stopped = await synth(service);
  expect([stopped.stopped, lock()]).toEqual([true, recorded]);
  expect(stopped.output).toMatch(
    /entity:pets: \/kind could be "dog".*Raise "version"[\s\S]*--context "onceward:accept=entity:pets"/,
  );

  const { outdir, stopped: isStopped } = await synth(service, { context: { "onceward:accept": "entity:pets" } });
  const said = readdirSync(outdir)
    .filter((name) => name.endsWith(".json"))
    .map((name) => readFileSync(join(outdir, name), "utf8"));
  expect([isStopped, said.join().includes("in the output, /name is gone")]).toEqual([false, true]);
  expect(await check("HEAD")).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(
      /^error: entity:pets: \/kind.*\nwarning: definition:adopt: in the output, \/name is gone.*\n1 error and 1 warning against HEAD\.\n.*--accept entity:pets\n$/,
    ),
  });
  expect([
    (await check("--accept", "entity:pets")).code,
    (await check("--accept", "entity:pets", "--strict")).code,
  ]).toEqual([0, 1]);

  project.write(FILE, adopt('kind: z.enum(["cat"])', undefined, "version: 2, upgrade: (old) => old"));
  expect(JSON.parse((await check("--json")).stdout)).toEqual({ compared: true, changes: [] });
});
