import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { UserError } from "../user-error.ts";
import { bundle, type Purpose } from "./bundle.ts";
import { discover } from "./discover.ts";

// Run by `buildSync`.
const [directory = "", outdir = "", purpose = "", hasEventBus] = process.argv.slice(2);
try {
  const manifest = await discover(directory);
  await writeFile(
    join(outdir, "build.json"),
    JSON.stringify({
      manifest,
      ...(await bundle({ ...manifest, hasEventBus: hasEventBus === "true" }, outdir, purpose as Purpose)),
    }),
  );
} catch (error) {
  if (!(error instanceof UserError)) throw error;
  process.stderr.write(error.message);
  process.exitCode = 1;
}
