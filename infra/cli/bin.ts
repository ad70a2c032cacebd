#!/usr/bin/env node
import module from "node:module";
import { CommanderError } from "commander";
import { printable } from "../printable.ts";
import { createProgram } from "./program.ts";

// Every subcommand is imported after this. Node 20, on which `init` runs, has no such cache.
module.enableCompileCache?.();

// Exit codes: 0 it worked, 1 it did not, 2 the command line was wrong.
process.stdout.on("error", (error: NodeJS.ErrnoException) => process.exit(error.code === "EPIPE" ? 0 : 1));
try {
  await createProgram().parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
  else {
    const { name, message, stack = message } = error as Error;
    const isBug = ["TypeError", "ReferenceError", "RangeError"].includes(name);
    const text = isBug
      ? stack
      : ["UserError", "OncewardError", "Error"].includes(name)
        ? message
        : `${name}: ${message}`;
    console.error(`onceward: ${text.split("\n").map(printable).join("\n")}`);
    process.exitCode = 1;
  }
}
