import { fork } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";

const NODE_FLAGS = ["--expose-gc", "--max-old-space-size=512", "--max-semi-space-size=16"];

/** A fresh process that has not yet imported its bundle. If it dies, `onCrash` is told, and whatever waits for it rejects. */
export async function startInstance(name, file, env, onCrash) {
  const child = fork(join(import.meta.dirname, "host.mjs"), [file], {
    env,
    execArgv: NODE_FLAGS,
    stdio: ["ignore", "ignore", "pipe", "ipc"],
  });
  let [stderr, isStopping] = ["", false];
  child.stderr.on("data", (chunk) => (stderr = (stderr + chunk).slice(-2000)));
  const ended = new AbortController();
  const exited = once(child, "exit").then(([code, signal]) => {
    ended.abort();
    if (!isStopping) onCrash(new Error(`${name} crashed (${signal ?? code}): ${stderr}`));
  });
  const answer = async () => (await once(child, "message", { signal: ended.signal }))[0];
  await answer();
  const ask = (message) => {
    child.send(message, () => {});
    return answer();
  };
  return {
    ask,
    /** Like `ask`, but a failed command stops the benchmark rather than flattering it. */
    async succeed(event) {
      const answered = await ask(event);
      if (answered.result.statusCode >= 300 || answered.result.batchItemFailures?.length)
        throw new Error(`${name} failed: ${JSON.stringify(answered.result)} ${stderr}`);
      return answered;
    },
    async stop() {
      isStopping = true;
      if (child.connected) child.disconnect();
      await exited;
    },
  };
}
