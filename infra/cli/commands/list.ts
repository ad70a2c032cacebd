import { type OutputOptions, print, shorten, table } from "../output.ts";
import { findTarget, type TargetOptions } from "../target.ts";

export async function list(options: TargetOptions & OutputOptions): Promise<void> {
  const listing = await (await findTarget(options)).listing();
  const rows = listing.map(({ name, kind, mode, routes, on, chain }) => {
    const reached = kind === "subscriber" ? `on ${on.join(", ")}` : routes.join(", ") || "internal";
    return [name, kind === "command" ? `${mode} command` : kind, shorten(reached, 70), chain.join(" > ")];
  });
  print(options, listing, () => table(["NAME", "KIND", "REACHED BY", "CHAIN"], rows));
}
