import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { UserError } from "../user-error.ts";
import { bundle } from "./bundle.ts";
import { discover } from "./discover.ts";

// Run by `buildSync`.
const [directory = "", outdir = ""] = process.argv.slice(2);
try {
  const manifest = await discover(directory);
  await writeFile(join(outdir, "build.json"), JSON.stringify({ manifest, sources: await bundle(manifest, outdir) }));
} catch (error) {
  if (!(error instanceof UserError)) throw error;
  process.stderr.write(error.message);
  process.exitCode = 1;
}
