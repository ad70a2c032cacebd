import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../user-error.ts";

export interface State {
  /** Absent when nothing is kept. */
  readonly dataDirectory?: string;
  readonly dynamodbKey: string;
  readonly tokenSecret: string;
  release(): void;
}

export function freshState(): State {
  return {
    dynamodbKey: randomBytes(16).toString("hex"),
    tokenSecret: randomBytes(32).toString("hex"),
    release: () => undefined,
  };
}

function isRunning(pid: number): boolean {
  try {
    return pid > 0 && pid !== process.pid && process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** Where the runner that holds the project's `.onceward/` answers, if one does. */
export function runnerUrlOf(project: string): string | undefined {
  const [lock, url] = ["runner.pid", "runner.url"]
    .map((name) => join(project, ".onceward", name))
    .map((file) => (existsSync(file) ? readFileSync(file, "utf8") : ""));
  return isRunning(Number(lock)) && /^http:\/\/127\.0\.0\.1:\d+$/.test(url ?? "") ? url : undefined;
}

/** The project's `.onceward/`, which one runner at a time may use. Data and tokens in it outlive a restart. */
export function claimState(project: string, url: string): State {
  const directory = join(project, ".onceward");
  const [dataDirectory, keys, lock] = ["data", "keys.json", "runner.pid"].map((name) => join(directory, name)) as [
    string,
    string,
    string,
  ];
  mkdirSync(dataDirectory, { recursive: true });
  writeFileSync(join(directory, ".gitignore"), "*\n");
  const holder = existsSync(lock) ? Number(readFileSync(lock, "utf8")) : 0;
  if (isRunning(holder))
    throw new UserError(`another runner (process ${holder}) is using ${directory}; stop it, or pass --in-memory`);
  writeFileSync(lock, String(process.pid));
  writeFileSync(join(directory, "runner.url"), url);
  if (!existsSync(keys)) writeFileSync(keys, JSON.stringify(freshState()), { mode: 0o600 });
  return { ...JSON.parse(readFileSync(keys, "utf8")), dataDirectory, release: () => rmSync(lock, { force: true }) };
}
