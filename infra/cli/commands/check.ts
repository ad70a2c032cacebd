import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { own } from "../../../shared/internal/values.ts";
import { allChanges, describeChange, unaccepted } from "../../build/contract/changes.ts";
import type { Change } from "../../build/contract/findings.ts";
import { discover } from "../../build/discover.ts";
import { type Lock, parseLock, readLock } from "../../cdk/lock-file.ts";
import { UserError } from "../../user-error.ts";
import { counted, type OutputOptions, print } from "../output.ts";

interface Options extends OutputOptions {
  readonly lockFile: string;
  readonly accept?: string;
  readonly strict?: boolean;
}

/** The lock file as it is at a revision. It is empty if the revision has none. */
function lockAt(revision: string, file: string): Lock {
  const git = (...words: string[]): string => {
    try {
      return execFileSync("git", words, { cwd: dirname(file), encoding: "utf8", stdio: "pipe", maxBuffer: 2 ** 28 });
    } catch (error) {
      const { stderr, message } = error as { stderr?: string; message: string };
      throw new UserError(
        `git cannot read the revision ${JSON.stringify(revision)}; commit the lock file, or in CI, fetch it first. ${(stderr || message).trim()}`,
      );
    }
  };
  const commit = git("rev-parse", "--verify", "--end-of-options", `${revision}^{commit}`).trim();
  if (git("ls-tree", commit, "--", basename(file)) === "") return {};
  return parseLock(
    git("show", `${commit}:./${basename(file)}`).replace(/^\ufeff/, ""),
    file,
    `${basename(file)} at ${revision}`,
  );
}

/** `onceward check`: compares the definitions as they are now with the contract that a revision recorded. */
export async function check(project: string, revision: string, options: Options): Promise<void> {
  const file = resolve(project, options.lockFile);
  const [before, now] = [lockAt(revision, file), readLock(file)];
  const services = Object.entries(before).flatMap(([stack, paths]) =>
    Object.entries(paths).flatMap(([path, { contract, directory = "" }]) =>
      contract
        ? { stack, contract, directory: resolve(dirname(file), own(own(now, stack), path)?.directory ?? directory) }
        : [],
    ),
  );
  const found = new Map<string, Change & { readonly stacks: readonly string[] }>();
  for (const [directory, recorded] of Map.groupBy(services, (service) => service.directory)) {
    const after = existsSync(directory)
      ? (await discover(directory)).contract
      : { entities: {}, events: {}, definitions: {} };
    for (const { stack, contract } of recorded) {
      for (const change of allChanges(contract, after)) {
        const stacks = [...new Set([...(found.get(describeChange(change))?.stacks ?? []), stack])];
        found.set(describeChange(change), { ...change, stacks });
      }
    }
  }
  const errors = unaccepted([...found.values()], options.accept?.split(",") ?? []);
  const changes = [...found.values()].map((change) =>
    change.level === "error" && !errors.includes(change) ? { ...change, level: "note" as const } : change,
  );
  const warnings = changes.filter(({ level }) => level === "warning");
  const subjects = [...new Set([...(options.accept?.split(",") ?? []), ...errors.map(({ subject }) => subject)])];
  print(options, { compared: services.length > 0, changes }, () => [
    ...changes.map((change) => `${change.level}: ${describeChange(change)} (in ${change.stacks.join(", ")})`),
    services.length > 0
      ? `${counted(errors.length, "error")} and ${counted(warnings.length, "warning")} against ${revision}.`
      : `Nothing was compared: ${basename(file)} records no contract at ${revision}. Synthesize, and commit it.`,
    ...(errors.length > 0 ? [`If you know that these changes are safe, add: --accept ${subjects.join(",")}`] : []),
  ]);
  if (errors.length > 0 || (options.strict && warnings.length > 0)) process.exitCode = 1;
}
