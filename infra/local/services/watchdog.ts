import { spawn } from "node:child_process";
import { rmSync } from "node:fs";

// Runs a command in a scratch directory, and ends both when standard input closes. That happens however the parent dies,
// even by SIGKILL, so no database is left running.
const [scratch = "", command = "", ...args] = process.argv.slice(2);
const child = spawn(command, args, { cwd: scratch, stdio: ["ignore", "inherit", "inherit"] });
const stop = (): void => {
  child.kill();
  setTimeout(() => child.kill("SIGKILL"), 2000);
};
child.on("close", (code) => {
  rmSync(scratch, { recursive: true, force: true });
  process.exit(code ?? 1);
});
child.on("error", (error) => console.error(error.message));
process.stdin.on("close", stop).resume();
process.on("SIGTERM", stop).on("SIGINT", stop);
