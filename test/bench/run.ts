import { cpus } from "node:os";
import prepare from "../support/global-setup.ts";
import { createArena } from "./arena.ts";
import { bodies, cold, contention, counts, memory, throughput, warm } from "./runtime-measures.ts";
import { HEADING } from "./table.ts";
import { reload, synthesis } from "./tooling-measures.ts";

// npm run bench [-- cold warm ...]. docs/performance.md gives the method.
const MEASURES = { counts, warm, cold, throughput, contention, memory, bodies, synthesis, reload };
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(MEASURES);
if (chosen.some((name) => !Object.hasOwn(MEASURES, name))) {
  console.error(`Choose from: ${Object.keys(MEASURES).join(", ")}`);
  process.exit(2);
}

console.log(
  `Node ${process.versions.node} on ${cpus().length} cores of ${cpus()[0].model}. Medians, with quartiles.\n\n${HEADING}`,
);
const stop = await prepare(["reference"]);
const arena = await createArena();
try {
  for (const name of chosen) console.log((await MEASURES[name](arena)).join("\n"));
} finally {
  await arena.stop();
  await stop();
}
