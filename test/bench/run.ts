import { cpus } from "node:os";
import { join } from "node:path";
import { synthesize } from "../../infra/local/assembly/synthesize.ts";
import { readTopology } from "../../infra/local/assembly/topology.ts";
import prepare from "../support/global-setup.ts";
import { assemblyOf } from "../support/paths.ts";
import { createArena } from "./arena.ts";
import { limits, wideLimits } from "./limit-measures.ts";
import { job, latency, scaling, throughput } from "./queue-measures.ts";
import { bodies, cold, contention, counts, memory, warm } from "./runtime-measures.ts";
import { HEADING } from "./table.ts";
import { edits, runner, synthesis } from "./tooling-measures.ts";
import { counters, totalCosts, totals } from "./total-measures.ts";
import { fanOut, stages } from "./workflow-measures.ts";

// npm run bench [-- cold warm ...]. docs/performance.md gives the method. Some rows that it leaves out name two more contenders.
// The usual peer has the SDK's document client and default transport. The floor is the peer's read and transaction through
// bare node:http, with no signing, validation or idempotency.
const MEASURES = {
  latency,
  throughput,
  scaling,
  counts,
  warm,
  cold,
  contention,
  totals,
  counters,
  "total-costs": totalCosts,
  memory,
  bodies,
  job,
  stages,
  "fan-out": (arena) => fanOut(arena, 2000),
  "long-fan-out": (arena) => fanOut(arena, 20_000),
  limits,
  "wide-limits": wideLimits,
  synthesis,
  runner,
  edits,
};
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(MEASURES);
if (chosen.some((name) => !Object.hasOwn(MEASURES, name))) {
  console.error(`Choose from: ${Object.keys(MEASURES).join(", ")}`);
  process.exit(2);
}

const machine = `Node ${process.versions.node} on ${cpus().length} cores of ${cpus()[0].model}`;
console.log(`${machine}. Medians, with the 99th percentile.\n\n${HEADING}`);
await synthesizeAndRun().catch((error) => {
  console.error(error);
  // Its instances and DynamoDB Local end with this process.
  process.exit(1);
});

async function synthesizeAndRun() {
  for (const name of chosen) {
    // Each has a new DynamoDB Local, so that it finds no tables or streams that another has filled.
    const stop = await prepare([]);
    await synthesize(join(import.meta.dirname, "app"), assemblyOf("bench"));
    const crashed = Promise.withResolvers();
    const arena = await createArena(readTopology(assemblyOf("bench")), crashed.reject);
    console.log((await Promise.race([MEASURES[name](arena), crashed.promise])).join("\n"));
    await arena.stop();
    await stop();
  }
}
