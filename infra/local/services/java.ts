import { spawnSync } from "node:child_process";
import { existsSync, globSync, mkdirSync } from "node:fs";
import { createRequire } from "node:module";
import { homedir } from "node:os";
import { join } from "node:path";
import { UserError } from "../../user-error.ts";

const LEAST_VERSION = 17;
const EXECUTABLE = process.platform === "win32" ? "java.exe" : "java";

/** macOS has a `java` that only says to install one, so each candidate is asked for its version. */
function isUsable(java: string): boolean {
  const { stderr } = spawnSync(java, ["-version"], { encoding: "utf8" });
  return Number(/version "(\d+)/.exec(stderr ?? "")?.[1]) >= LEAST_VERSION;
}

/** Downloads a JRE into `directory`. */
export type FetchJre = (directory: string) => Promise<unknown>;

const fetchWithNjre: FetchJre = (directory) => {
  const { install } = createRequire(import.meta.url)("njre") as {
    install: (version: number, options: object) => Promise<string>;
  };
  // njre installs into a `jre` folder beside the path that it is given.
  return install(21, { installPath: join(directory, "beside") });
};

/** Java from `JAVA_HOME` or `PATH`, or else one that is fetched once into the user's cache. */
export async function findJava(notify: (line: string) => void, fetchJre: FetchJre = fetchWithNjre): Promise<string> {
  const { JAVA_HOME, XDG_CACHE_HOME = join(homedir(), ".cache") } = process.env;
  const cache = join(XDG_CACHE_HOME, "onceward");
  const fetched = (): string[] =>
    existsSync(cache) ? globSync(`jre/**/bin/${EXECUTABLE}`, { cwd: cache }).map((path) => join(cache, path)) : [];
  const found = [...(JAVA_HOME ? [join(JAVA_HOME, "bin", EXECUTABLE)] : []), EXECUTABLE, ...fetched()].find(isUsable);
  if (found) return found;

  notify(`DynamoDB Local needs Java. Fetching a JRE into ${cache}, once.`);
  mkdirSync(cache, { recursive: true });
  const java = await fetchJre(cache).then(
    () => fetched().find(isUsable),
    () => undefined,
  );
  if (java) return java;
  throw new UserError(
    `no Java was found and none could be fetched; install Java ${LEAST_VERSION} or later (Temurin, or your system's default-jre) and put it on PATH or in JAVA_HOME`,
  );
}
