import { find } from "../../operations/find.ts";
import { UserError } from "../../user-error.ts";
import { type OutputOptions, print, shorten, table, timestamp } from "../output.ts";
import { findTarget, type TargetOptions } from "../target.ts";

interface Options extends TargetOptions, OutputOptions {
  readonly tenant?: string;
}

export async function showFound(words: readonly string[], options: Options): Promise<void> {
  const target = await findTarget(options);
  if (words.join("").trim() === "") throw new UserError("give an id or a key to find");
  if (options.tenant !== undefined && !target.runtime.settings.multiTenant)
    throw new UserError("this service has no tenants; leave out --tenant");
  const found = await find(target, words, options.tenant);
  const rows = [
    ...found.work.map(({ isRun, id, status, stage, note, input }) => [
      isRun ? "run" : "command",
      id,
      [status, stage && `at ${stage}`, note, input].filter(Boolean).join("  "),
      "status",
    ]),
    ...found.traces.map(({ correlationId, name, at }) => [
      "request",
      correlationId,
      `${name}  ${timestamp(at)}`,
      "trace",
    ]),
    ...found.items.map(({ entity, key, json }) => [
      "item",
      [entity, ...Object.values(key)].join(" "),
      json ?? "deleted",
      "history",
    ]),
  ].map(([kind, name, about = "", command]) => [kind, name, `onceward ${command}`, shorten(about, 160)]);
  print(options, found, () => [
    ...(rows.length > 0 ? table(["FOUND", "ID OR KEY", "FOR MORE", ""], rows) : ["Nothing has this id or key."]),
    ...found.notes,
  ]);
  if (rows.length === 0) process.exitCode = 1;
}
