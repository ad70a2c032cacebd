import { type Command, Option } from "commander";
import { AUDIT_OUTCOMES } from "../../shared/internal/values.ts";
import { notEmpty, time, wholeNumber } from "./arguments.ts";
import type { AddCommand } from "./options.ts";
import { targeted } from "./options.ts";

/** The subcommands that look at a running service, and deal with failed work. */
export function addOperatingCommands(command: AddCommand): void {
  targeted(
    command("list", "Show the definitions, with their routes and chains.", "list", "list --stack Shop --json"),
  ).action(async (options) => (await import("./commands/list.ts")).list(options));

  targeted(
    command(
      "find <text...>",
      "Look up a command's id, a correlation id, a workflow's key or an item's key. Exits 1 if nothing has it.",
      "find order-17 --tenant acme",
    ),
  )
    .option("--tenant <name>", "whose key it is", notEmpty)
    .action(async (words, options) => (await import("./commands/find.ts")).showFound(words, options));

  targeted(
    command(
      "status <id>",
      "Show where a command stands, or a run and its past. Exits 1 if it was rejected, failed or was cancelled.",
      "status restock.Vv3uX0d2q1sYb7cN5kLm9A",
    ),
  ).action(async (id, options) => (await import("./commands/status.ts")).status(id, options));

  targeted(
    command(
      "audit",
      "Search the audit entries, newest first.",
      "audit --command restock --since 2h",
      "audit --caller ada --outcome denied --since 7d --json",
      "audit --tenant acme --since 365d --format csv --out acme.csv",
    ),
  )
    .option("--command <name>", "only this command, query or subscriber")
    .option("--caller <id>", "only this caller")
    .option("--tenant <name>", "only this tenant")
    .addOption(new Option("--outcome <outcome>", "only this outcome").choices(AUDIT_OUTCOMES))
    .option("--since <time>", "like 15m, 7d or 2030-01-31T09:00:00Z (default: a day before --until)", time(-1))
    .option("--until <time>", "likewise (default: now)", time(-1))
    .option("--limit <n>", "the most entries (default: 50, or all for an export)", wholeNumber(1, 1_000_000))
    .addOption(
      new Option("--format <format>", "export as JSON Lines or CSV").choices(["jsonl", "csv"]).conflicts("json"),
    )
    .option("--out <file>", "for an export, in place of standard output")
    .action(async (options) => (await import("./commands/audit.ts")).audit(options));

  targeted(
    command(
      "trace <id>",
      "Show all that one request set off, by its correlation id or any command's id.",
      "trace 019b39a2-6f1c-7d40-9a57-3c1f0e8b2d64",
    ),
  )
    .option("--since <time>", "how far back to look for a command that threw (default: 7d)", time(-1))
    .action(async (id, options) => (await import("./commands/trace.ts")).showTrace(id, options));

  targeted(
    command(
      "history <entity> <key...>",
      "List the commands that changed an item, newest first.",
      "history items tea --tenant acme",
    ),
  )
    .option("--tenant <name>", "whose item it is", notEmpty)
    .option("--limit <n>", "the most entries", wholeNumber(1, 1_000_000), 1000)
    .action(async (entity, key, options) => (await import("./commands/history.ts")).history(entity, key, options));

  targeted(
    command(
      "console",
      "Serve the console for a deployed stack on this machine, with your own credentials.",
      "console --stack Shop",
      "console --stack Shop --profile production --write",
    ),
  )
    .option("--port <n>", "0 picks a free one", wholeNumber(0, 65_535), 0)
    .option("--write", "allow changes: replay, discard, settle, cancel, signal, move and lift")
    .action(async (options) => (await import("./commands/console.ts")).serveConsole(options));

  targeted(
    command(
      "failed",
      "List the work that was set aside, oldest first. Each page is grouped by cause.",
      "failed",
      "failed --command charge-order --json",
    ),
  )
    .option("--command <name>", "only this command or subscriber")
    .option("--reveal", "also show bodies that may hold sensitive values")
    .option("--limit <n>", "the most to list (default: 50, or all with --json)", wholeNumber(1, 1_000_000))
    .option("--after <cursor>", "go on from an earlier page")
    .action(async (options) => (await import("./commands/failed.ts")).failed(options));

  for (const [verb, description] of [
    ["replay", "Queue failed work again. It still takes effect once."],
    ["discard", "Give up on failed work, and erase its input."],
  ] as const) {
    targeted(
      command(
        `${verb} [ids...]`,
        description,
        `${verb} charge-order.Vv3uX0d2q1sYb7cN5kLm9A`,
        `${verb} --command charge-order`,
      ),
    )
      .option("--command <name>", "all failed work of this command or subscriber")
      .action(async (ids: string[], options, self: Command) => {
        if (ids.length > 0 === (options.command !== undefined)) self.error("error: give either ids or --command");
        await (await import("./commands/replay.ts")).recoverWork(verb, ids, options);
      });
  }

  targeted(
    command(
      "settle <ids...>",
      "Say that you have seen to an unsettled call, or to the calls that failed work has begun.",
      'settle charge-order.Vv3uX0d2q1sYb7cN5kLm9A --note "refunded by hand"',
    ),
  )
    .option("--note <text>", "what you found or did, for the audit")
    .action(async (ids: string[], options) =>
      (await import("./commands/replay.ts")).recoverWork("settle", ids, options),
    );
}
