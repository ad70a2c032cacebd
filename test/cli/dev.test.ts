import { execSync } from "node:child_process";
import { cpSync, existsSync, readFileSync, renameSync } from "node:fs";
import { createServer, get } from "node:http";
import { join } from "node:path";
import { SendMessageCommand, SQSClient } from "@aws-sdk/client-sqs";
import { afterAll, afterEach, expect, test } from "vitest";
import { close, listen } from "../../infra/local/listen.ts";
import { localClient } from "../../infra/local/offline.ts";
import { BIN, ROOT, scratchProject } from "../support/paths.ts";
import { launch, mustRun, onceward } from "../support/run.ts";
import { commandFile } from "../support/templates.ts";

const project = scratchProject();
cpSync(join(ROOT, "infra/cli/templates/project"), project.path, { recursive: true });
const started = [];
afterEach(() => {
  for (const { child } of started.splice(0)) child.kill();
});
afterAll(() => project[Symbol.dispose]());

function dev(...args) {
  const runner = launch(process.execPath, [BIN, "dev", "--port", "0", ...args], { cwd: project.path });
  started.push(runner);
  return runner;
}

const processes = () =>
  execSync("ps -A -o pid=,ppid=,stat=,args=", { encoding: "utf8" })
    .trim()
    .split("\n")
    .map((line) => line.trim().split(/\s+/))
    .filter(([, , state]) => !state.startsWith("Z"));
function descendantsOf(pid, all = processes()) {
  return all
    .filter(([, parent]) => parent === String(pid))
    .flatMap((child) => [child, ...descendantsOf(child[0], all)]);
}
const stillRunning = (gone) => processes().filter(([pid]) => gone.some(([other]) => other === pid));

async function callerOf(url) {
  const { token } = await (
    await fetch(`${url}/_local/token`, { method: "POST", body: '{"sub":"ada","tenant":"acme"}' })
  ).json();
  return async (name, input) => {
    const response = await fetch(`${url}/commands/${name}`, {
      method: "POST",
      headers: { authorization: `Bearer ${token}`, "content-type": "application/json", prefer: "wait=9" },
      body: JSON.stringify(input),
    });
    return response.status === 204 ? 204 : response.json();
  };
}

test("it prints routes and a curl line that works, reloads on save, survives mistakes, and keeps data across a restart", async () => {
  const runner = dev();
  const [, url] = await runner.printed(/running at (\S+)/);
  const [curl] = await runner.printed(/curl .*\n/);
  expect(runner.output.stdout).toMatch(/POST +\/commands\/deposit {2}\(deferred\)/);
  expect(await mustRun("sh", ["-c", curl])).toMatch(/200 OK[\s\S]*"balanceCents":0/);
  await runner.printed(/\d\d:\d\d:\d\d {2}open-account +succeeded +\d+ ms {2}http {2}ada@acme/);
  const send = await callerOf(url);
  const deposit = async () => (await send("deposit", { accountId: "example", cents: 1 })).balanceCents;
  expect(await deposit()).toBe(1);

  const file = "functions/accounts/deposit.ts";
  const source = readFileSync(join(project.path, file), "utf8");
  project.write(file, `${source} {{`);
  await runner.printed(/deposit.ts:\d+:\d+: .*\nThe last good code is still running/);
  expect(await deposit()).toBe(2);
  // Saved as many editors do: beside the file, then renamed over it.
  project.write(`${file}~`, source.replace("+ input.cents", "+ input.cents * 100"));
  renameSync(join(project.path, `${file}~`), join(project.path, file));
  await runner.printed(/Reloaded deposit\./);
  expect(await deposit()).toBe(102);
  project.write("functions/fresh/wave.ts", commandFile("wave", 'mode: "deferred"'));
  await runner.printed(/Reloaded everything/);
  expect([await send("wave", {}), await deposit()]).toEqual([204, 202]);

  const entity = "functions/accounts/accounts.ts";
  const schema = readFileSync(join(project.path, entity), "utf8");
  project.write(entity, schema.replace("balanceCents", "cents"));
  await runner.printed(/A deployment would stop: entity:accounts: \/cents is now required.*"upgrade"[\s\S]*Reloaded/);
  const printed = runner.output.stdout.length;
  project.write(entity, schema);
  await expect.poll(() => runner.output.stdout.slice(printed), { timeout: 30_000 }).toContain("Reloaded");
  expect(runner.output.stdout.slice(printed), "undoing it is no change").not.toContain("A deployment");

  expect((await onceward(["list"], { cwd: project.path })).stdout, "the CLI finds its port").toContain("wave");
  expect((await onceward(["dev", "--port", "0"], { cwd: project.path })).stderr).toMatch(/another runner .* is using/);
  const children = descendantsOf(runner.child.pid);
  expect(children.map((child) => child.join(" "))).toContainEqual(
    expect.stringMatching(/DynamoDBLocal.jar .*-disableTelemetry/),
  );
  runner.child.kill("SIGINT");
  expect((await runner.ended).code).toBe(0);
  await expect.poll(() => stillRunning(children)).toEqual([]);

  const again = dev("--json");
  const [line] = await again.printed(/^\{.*\n/);
  const ready = JSON.parse(line);
  const MessageBody = JSON.stringify({ id: "m", tenant: "acme", input: { accountId: "example", cents: 1 } });
  await new SQSClient(localClient(ready.sqsEndpoint, "anyone")).send(
    new SendMessageCommand({ QueueUrl: ready.queues.deposit, MessageBody }),
  );
  await again.printed(/deposit +succeeded .* queue/);
  expect((await (await callerOf(ready.url))("deposit", { accountId: "example", cents: 1 })).balanceCents).toBe(402);
  expect(again.output.stdout).toBe(line);

  const orphans = descendantsOf(again.child.pid);
  again.child.kill("SIGKILL");
  await expect.poll(() => stillRunning(orphans)).toEqual([]);
}, 240_000);

test("with another DynamoDB it starts none, keeps nothing, guards /_local, and stops on SIGTERM", async () => {
  execSync("rm -rf .onceward", { cwd: project.path });
  const runner = dev("--in-memory", "--json", "--dynamodb-endpoint", process.env.ONCEWARD_TEST_DYNAMODB);
  const { url } = JSON.parse((await runner.printed(/^\{.*\n/))[0]);
  expect(await (await callerOf(url))("open-account", { accountId: "a" })).toEqual({ accountId: "a", balanceCents: 0 });
  expect([
    descendantsOf(runner.child.pid).join().includes("java"),
    existsSync(join(project.path, ".onceward")),
  ]).toEqual([false, false]);

  const statusWith = (headers) =>
    new Promise((resolve) =>
      get(`${url}/_local/target`, { headers }, (response) => resolve(response.resume().statusCode)),
    );
  const requests = [
    {},
    { origin: url },
    { origin: "https://page.example" },
    { host: "rebound.example" },
    { "sec-fetch-site": "cross-site" },
  ];
  expect(await Promise.all(requests.map(statusWith))).toEqual([200, 200, 403, 403, 403]);
  runner.child.kill("SIGTERM");
  expect((await runner.ended).code).toBe(0);
  // The test before this one last started it with the same files.
  expect(runner.output.stderr).toContain("Nothing has changed since the last synthesis");
});

test("a taken port, and a folder that is no project, each get one clear line", async () => {
  const server = createServer();
  const { port } = new URL(await listen(server));
  const taken = await onceward(["dev", "--port", port], { cwd: project.path });
  await close(server);
  expect(taken).toMatchObject({
    code: 1,
    stderr: `onceward: port ${port} is already in use; stop what is using it, or pick another with --port\n`,
  });
  expect((await onceward(["dev"], { cwd: join(project.path, "functions") })).stderr).toMatch(
    /^onceward: there is no cdk.json.*onceward init\n$/,
  );
});
