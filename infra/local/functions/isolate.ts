import { fork } from "node:child_process";
import type { EventEmitter } from "node:events";
import { url as inspectorUrl } from "node:inspector";
import type { Readable } from "node:stream";
import { Worker } from "node:worker_threads";
import { ownModule } from "../../build/own-files.ts";

/** Where an instance's code runs. It emits `message`, `error` and `exit`. */
export interface Isolate {
  readonly events: EventEmitter;
  readonly output: readonly Readable[];
  send(message: string): void;
  stop(): unknown;
}

interface Options {
  readonly args: string[];
  readonly execArgv: string[];
  readonly env: Record<string, string>;
  readonly memoryMb: number;
}

const isUtc = (zone: string): boolean => /^:?(Etc\/)?(UTC|GMT)$/.test(zone);

/** A worker thread, which starts fast. Threads share their process's time zone, so a function in another gets a process. */
export function startIsolate({ args, execArgv, env, memoryMb }: Options): Isolate {
  const program = ownModule("infra/local/functions/instance-worker");
  if (isUtc(env.TZ ?? "UTC") && isUtc(Intl.DateTimeFormat().resolvedOptions().timeZone)) {
    const resourceLimits = { maxOldGenerationSizeMb: memoryMb };
    const worker = new Worker(program, { argv: args, env, execArgv, resourceLimits, stdout: true, stderr: true });
    return {
      events: worker,
      output: [worker.stdout, worker.stderr],
      send: (message) => worker.postMessage(message),
      stop: () => worker.terminate(),
    };
  }
  const flags = [...execArgv, `--max-old-space-size=${memoryMb}`, ...(inspectorUrl() ? ["--inspect=127.0.0.1:0"] : [])];
  const child = fork(program, args, { env: { TZ: "UTC", ...env }, execArgv: flags, silent: true });
  return {
    events: child,
    output: [child.stdout, child.stderr] as Readable[],
    send: (message) => child.send(message),
    stop: () => child.kill("SIGKILL"),
  };
}
