import { randomInt } from "node:crypto";
import { parseArgs } from "node:util";
import prepare from "../support/global-setup.ts";
import { simulate } from "./simulate.ts";

// npm run soak -- [--seed N] [--commands N] [--without "receipt condition" | "version check" | sweeper]
const { values } = parseArgs({
  options: { seed: { type: "string" }, commands: { type: "string", default: "20000" }, without: { type: "string" } },
});
const [seed, commands] = [Number(values.seed ?? randomInt(1e9)), Number(values.commands)];
console.log(
  `Seed ${seed}, ${commands} commands. The seed fixes the draws; the order in which callers meet them still varies.`,
);

const stop = await prepare(["reference"]);
const start = Date.now();
let reported = 0;
const onProgress = (done) => {
  if (done < reported + 1000) return;
  reported += 1000;
  console.log(`${reported} commands after ${Math.round((Date.now() - start) / 1000)} s`);
};
const { violations, counts, faults } = await simulate({ seed, commands, without: values.without, onProgress }).finally(
  stop,
);
console.table({ ...counts, seconds: Math.round((Date.now() - start) / 1000) });
console.table(faults);
for (const [rule, detail] of violations.slice(0, 50)) console.log(`${rule}: ${detail}`);
console.log(`Seed ${seed}: ${violations.length} violations`);
process.exit(violations.length === 0 ? 0 : 1);
