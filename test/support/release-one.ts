import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";
import { ROOT } from "./paths.ts";

const MODULES = [
  ...["index", "runtime/runtime", "runtime/transitions", "store/database", "definitions/links", "http/endpoint"],
  ...[
    "http/status-endpoint",
    "queue/consumer",
    "queue/dead-letters",
    "relay/stream",
    "relay/sweeper",
    "relay/aws-carrier",
  ],
];

/** The runtime exactly as release 1 shipped it. The archive is `git archive 7d9e4d1 shared`. */
export async function loadReleaseOne() {
  // Inside node_modules, so that it shares this checkout's zod and SDK.
  mkdirSync(join(ROOT, "node_modules/.cache"), { recursive: true });
  const directory = mkdtempSync(join(ROOT, "node_modules/.cache/release-1-"));
  try {
    execFileSync("tar", ["-xzf", join(ROOT, "test/fixtures/releases/1.tar.gz"), "-C", directory]);
    const contents = MODULES.map((name) => `export * from "./shared/${name}.ts";`).join("\n");
    const outfile = join(directory, "runtime.mjs");
    await build({
      stdin: { contents, resolveDir: directory },
      outfile,
      bundle: true,
      format: "esm",
      platform: "node",
      packages: "external",
    });
    return await import(pathToFileURL(outfile).href);
  } finally {
    rmSync(directory, { recursive: true, force: true });
  }
}
