import { randomInt } from "node:crypto";
import { parseArgs } from "node:util";
import { shareWithElectroDb } from "../changes/electrodb-models.ts";
import { changeEntities } from "../changes/entity-changes.ts";
import { exportAndImport } from "../changes/export-and-import.ts";
import prepare from "../support/global-setup.ts";
import { crossBoundaries } from "./boundaries.ts";
import { changeEverything } from "./meddling.ts";
import { plantSecrets } from "./planted-secrets.ts";

// npm run properties -- [--seed N] [--seeds N] [--only boundaries | secrets | meddling | changes | electrodb | export]
const { values } = parseArgs({
  options: { seed: { type: "string" }, seeds: { type: "string", default: "100" }, only: { type: "string" } },
});
const first = Number(values.seed ?? randomInt(1e9));
const stop = await prepare([]);
let failed = 0;
for (const [name, check] of Object.entries({
  boundaries: crossBoundaries,
  secrets: plantSecrets,
  meddling: changeEverything,
  changes: changeEntities,
  electrodb: shareWithElectroDb,
  export: exportAndImport,
})) {
  if (values.only && values.only !== name) continue;
  const total = {};
  for (let seed = first; seed < first + Number(values.seeds); seed++) {
    const { failures, tally } = await check(seed, 40).catch((error) => ({
      failures: [`seed ${seed}: ${error.stack}`],
      tally: {},
    }));
    for (const failure of failures) console.log(failure);
    failed += failures.length;
    for (const [what, count] of Object.entries(tally)) total[what] = (total[what] ?? 0) + count;
  }
  console.log(name, total);
}
await stop();
console.log(`Seeds ${first} to ${first + Number(values.seeds) - 1}: ${failed} failures`);
process.exit(failed === 0 ? 0 : 1);
