/**
 * A test file is in its folder's suite, unless it is named here itself. Each suite is a project of Vitest. Its files start
 * in this order, so what is long comes first, and no core is idle at the end.
 */
export const SUITES = {
  // `npm test`: the runtime on the test kit, what is pure, and two files that go through the real bundles.
  quick: [
    ...["end-to-end/workflows", "end-to-end/round-trips", "workflows", "limits", "runtime", "values", "identity"],
    ...["receipts", "reference", "formats", "infra", "types", "encoding", "bench", "changes/contract"],
    "simulation/short-runs",
  ],
  // The local runner, other processes, and what tries many generated cases or waits on real time.
  slow: [
    ...["soak", "simulation", "docs", "acceptance", "projects", "cli", "infra/construct", "infra/discovery"],
    ...[
      "runtime/fault-testing",
      "workflows/long-runs",
      "workflows/undo",
      "formats/stored-formats",
      "formats/earlier-services",
      "data",
      "totals",
    ],
    ...[
      "end-to-end",
      "values/generated",
      "identity/inner-calls",
      "values/watchers",
      "values/refusals",
      "runtime/scripts",
      "changes",
    ],
    ...["triggers", "infra/openapi", "receipts/connections", "client"],
  ],
  // It needs the npm registry.
  install: ["install"],
  // It needs Chromium.
  console: ["console"],
};

const NAMES = Object.values(SUITES).flat();
const isFile = (name) => name.includes("/");

export const patternOf = (name) => (isFile(name) ? `test/${name}.test.ts` : `test/${name}/**/*.test.ts`);

export function patternsOf(suite) {
  const elsewhere = NAMES.filter((name) => isFile(name) && !SUITES[suite].includes(name));
  return { include: SUITES[suite].map(patternOf), exclude: ["**/node_modules/**", ...elsewhere.map(patternOf)] };
}

/** Where a file, given by its path from `test/`, comes in the order. */
export function placeOf(path) {
  const name = path.replace(/\.test\.ts$/, "");
  return NAMES.indexOf(NAMES.includes(name) ? name : name.split("/")[0]);
}
