import { basename } from "node:path";
import { BIN } from "../support/paths.ts";
import { launch, onceward } from "../support/run.ts";

/** `onceward dev` in a scratch project, on the tests' own DynamoDB Local. */
export async function startRunner(project, args = [], env = {}) {
  const flags = ["--port", "0", "--in-memory", "--json", "--dynamodb-endpoint", process.env.ONCEWARD_TEST_DYNAMODB];
  const runner = launch(process.execPath, [BIN, "dev", ...flags, ...args], {
    cwd: project.path,
    // Runners on one endpoint share a database, so two stacks of one name would share their tables and each other's work.
    env: { ...process.env, TEST_STACK: basename(project.path), ...env },
  });
  const ready = JSON.parse((await runner.printed(/^\{"url".*\n/))[0]);
  const { token } = await (
    await fetch(`${ready.url}/_local/token`, { method: "POST", body: '{"sub":"ada","tenant":"acme"}' })
  ).json();
  return {
    ...runner,
    ...ready,
    cli: (...words) => onceward([...words, "--url", ready.url]),
    async send(name, input = {}, headers = {}) {
      const response = await fetch(`${ready.url}/commands/${name}`, {
        method: "POST",
        headers: { authorization: `Bearer ${token}`, "content-type": "application/json", prefer: "wait=9", ...headers },
        body: JSON.stringify(input),
      });
      const text = await response.text();
      return { status: response.status, id: response.headers.get("command-id"), text, body: text && JSON.parse(text) };
    },
    async [Symbol.asyncDispose]() {
      runner.child.kill();
      await runner.ended;
    },
  };
}

/** A file that defines a command which returns whatever `handle` does. Its handler is on the line after `top`. */
export const returning = (name, top, handle, more = "") =>
  `import { defineCommand } from "onceward"; import { z } from "zod"; ${top}
export default defineCommand({ name: "${name}", allow: "signed-in", output: z.unknown(), handle: ${handle}, ${more} });\n`;
