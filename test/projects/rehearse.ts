import { rehearse } from "./rehearsal.ts";

const [before, after] = process.argv.slice(2);
if (!after) {
  console.error("usage: npm run rehearse -- <deployed cdk.out> <next cdk.out>");
  process.exit(2);
}
const findings = rehearse(before, after);
console.log(
  findings.join("\n") || "Nothing clashes, nothing is circular, and nothing that holds data is replaced or dropped.",
);
process.exitCode = findings.length > 0 ? 1 : 0;
