import { join } from "node:path";
import { createInterface } from "node:readline";
import { pathToFileURL } from "node:url";
import { Worker } from "node:worker_threads";
import { BUNDLE_FILE } from "../../build/bundle.ts";
import { ownModule } from "../../build/own-files.ts";
import type { FunctionSpec } from "../assembly/topology.ts";
import { offlineEnvironment } from "../offline.ts";
import type { AwsProxy } from "../services/aws-proxy.ts";
import type { Permissions } from "../services/permissions.ts";

export interface InstanceHost {
  readonly proxy: AwsProxy;
  readonly onLog: (name: string, line: string) => void;
  /** Added to every function's environment. */
  readonly environment?: Readonly<Record<string, string>> | undefined;
  /** A module that every instance loads before its bundle. */
  readonly preload?: string | undefined;
}

const INIT_TIMEOUT_MS = 30_000;

/** One execution environment: a worker thread with its own modules, environment and credentials. */
export class Instance {
  alive = true;
  readonly #worker: Worker;
  readonly #timeoutMs: number;
  readonly #ready: Promise<unknown>;
  #pending: PromiseWithResolvers<unknown> | undefined;

  constructor(host: InstanceHost, spec: FunctionSpec, permissions: Permissions) {
    const { name, directory, environment, timeoutSeconds, memoryMb } = spec;
    const key = host.proxy.admit({ name, permissions, kill: () => this.kill("it was killed") });
    this.#timeoutMs = timeoutSeconds * 1000;
    this.#worker = new Worker(ownModule("infra/local/functions/instance-worker"), {
      workerData: { url: pathToFileURL(join(directory, BUNDLE_FILE)).href, timeoutMs: this.#timeoutMs },
      env: {
        ...environment,
        ...host.environment,
        ...offlineEnvironment(host.proxy.url, key),
        AWS_LAMBDA_FUNCTION_NAME: name,
      },
      execArgv: host.preload ? ["--import", pathToFileURL(host.preload).href] : [],
      resourceLimits: { maxOldGenerationSizeMb: memoryMb },
      stdout: true,
      stderr: true,
    });
    for (const input of [this.#worker.stdout, this.#worker.stderr])
      createInterface({ input }).on("line", (line) => host.onLog(name, line));
    this.#worker.on("message", ({ result, error }: { result?: string; error?: string }) =>
      result === undefined ? this.#pending?.reject(new Error(error)) : this.#pending?.resolve(JSON.parse(result)),
    );
    this.#worker.on("error", (error: Error) => this.kill(`it crashed: ${error?.message}`));
    this.#worker.on("exit", () => this.kill("it exited"));
    this.#ready = this.#answer(INIT_TIMEOUT_MS);
  }

  async invoke(event: unknown): Promise<unknown> {
    await this.#ready;
    if (!this.alive) throw new Error("it exited");
    const answer = this.#answer(this.#timeoutMs);
    this.#worker.postMessage(JSON.stringify(event));
    return answer;
  }

  async kill(reason: string): Promise<void> {
    this.alive = false;
    this.#pending?.reject(new Error(reason));
    await this.#worker.terminate();
  }

  #answer(timeoutMs: number): Promise<unknown> {
    this.#pending = Promise.withResolvers();
    const timer = setTimeout(() => this.kill(`it timed out after ${timeoutMs / 1000} s`), timeoutMs);
    return this.#pending.promise.finally(() => clearTimeout(timer));
  }
}
