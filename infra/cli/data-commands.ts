import type { Command } from "commander";
import { notEmpty, wholeNumber } from "./arguments.ts";
import type { AddCommand } from "./options.ts";
import { asCaller, targeted, withToken } from "./options.ts";

function asJob(made: Command): Command {
  return targeted(made)
    .option("--tenant <name>", "only this tenant's items (default: all)", notEmpty)
    .option("--dry-run", "count, and change nothing")
    .option("--rate <n>", "the most items to read in a second", wholeNumber(1, 1_000_000))
    .option("--segments <n>", "how many parts of the table to walk at once", wholeNumber(1, 48), 4)
    .option("--no-wait", "print the job's id and return");
}

/** The subcommands that work on many items. */
export function addDataCommands(command: AddCommand): void {
  asJob(
    command(
      "backfill <entity>",
      "Bring older items up to today's version, indexes, unique rules, expiry and totals.",
      "backfill items --dry-run",
      "backfill items --stack Shop --rate 200",
      "backfill items --remove colour --remove sizes.note --dry-run",
    ),
  )
    .option(
      "--remove <field>",
      "also remove this field, which the schema has dropped, for good; may be repeated",
      (field, earlier: string[] = []) => [...earlier, field],
    )
    .action(async (entity, options) => (await import("./commands/jobs.ts")).start(entity, undefined, options));

  asJob(
    command(
      "for-each <entity> <command>",
      "Send a deferred command for each item, with the item's key as its input.",
      `for-each items restock --input '{"quantity":10}' --tenant acme`,
    ),
  )
    .option("--input <json>", "more fields for every input: JSON, or @file")
    .action(async (entity, name, options) => (await import("./commands/jobs.ts")).start(entity, name, options));

  targeted(
    command(
      "jobs [id]",
      "List the jobs and the indexes that need one, or show one job.",
      "jobs",
      "jobs 019b39a2-6f1c-7d40-9a57-3c1f0e8b2d64 --wait",
    ),
  )
    .option("--wait", "follow it until it ends")
    .option("--cancel", "stop it")
    .action(async (id, options, self: Command) => {
      if (id === undefined && (options.wait || options.cancel))
        self.error("error: --wait and --cancel need a job's id");
      await (await import("./commands/jobs.ts")).jobs(id, options);
    });

  targeted(
    command(
      "totals <entity> [total]",
      "Show the count and sums of each group in an entity's totals.",
      "totals orders --tenant acme",
      "totals orders sales --tenant acme --limit 1000 --json",
    ),
  )
    .option("--tenant <name>", "whose totals they are", notEmpty)
    .option("--limit <n>", "the most groups of each total", wholeNumber(1, 1000), 100)
    .option("--cursor <text>", "go on from an earlier page of one total", notEmpty)
    .action(async (entity, name, options, self: Command) => {
      if (name === undefined && options.cursor) self.error("error: --cursor needs the name of its total");
      await (await import("./commands/totals.ts")).totals(entity, name, options);
    });

  withToken(
    asCaller(
      targeted(
        command(
          "import <name> <file>",
          "Read JSON Lines or a JSON array, as items of an entity or inputs of a command. Running it again repeats nothing.",
          "import items items.jsonl --tenant acme",
          "import check-in-stock delivery-17.jsonl --roles staff",
        ),
      ),
      "for items, the tenant to put them in; for a command, that of a local token",
    ),
  )
    .option("--entity", "the name is an entity's, though a command has it too")
    .option("--key <name>", "what makes this the same import as an earlier one (default: the file's name)", notEmpty)
    .option("--from-tenant <name>", "copy this tenant's lines into the one that --tenant names", notEmpty)
    .option("--replace", "replace items that are there already")
    .option("--retry-rejected", "send again the lines that a command rejected in an earlier run")
    .option("--concurrency <n>", "1 keeps the order of the lines", wholeNumber(1, 64), 4)
    .action(async (name, file, options, self: Command) =>
      (await import("./commands/import.ts")).importLines(
        name,
        file,
        options,
        self.getOptionValueSource("tenant") === "cli",
      ),
    );

  targeted(
    command(
      "export [entity]",
      "Write an entity's items as JSON Lines, or all that is held for a tenant.",
      "export items > items.jsonl",
      "export --tenant acme --out acme.jsonl",
    ),
  )
    .option("--tenant <name>", "only this tenant", notEmpty)
    .option("--out <file>", "in place of standard output")
    .action(async (entity, options, self: Command) => {
      if (entity === undefined && options.tenant === undefined) self.error("error: give an entity, --tenant, or both");
      await (await import("./commands/export.ts")).exportData(entity, options);
    });

  targeted(
    command(
      "erase",
      "Erase all that is held for a tenant, or the inputs and results of a caller or of an item. It asks first.",
      "erase --tenant acme",
      "erase --caller ada --tenant acme --dry-run",
      "erase --item customers ada@example.com --tenant acme",
    ),
  )
    .option("--tenant <name>", "the tenant; with --caller or --item, the one that it belongs to", notEmpty)
    .option("--caller <id>", "the caller", notEmpty)
    .option("--item <entity-and-key...>", "an entity, and then the value of each of its key fields")
    .option("--include <ids...>", "with --item, more commands to count as that item's")
    .option("--dry-run", "count, and erase nothing")
    .option("--yes", "do not ask")
    .action(async (options, self: Command) => {
      const { tenant, caller, item, include } = options;
      if (item && caller !== undefined) self.error("error: give --item or --caller, not both");
      if (include && !item) self.error("error: --include needs --item");
      if ((tenant ?? caller ?? item) === undefined) self.error("error: give --tenant, --caller, or both; or --item");
      await (await import("./commands/erase.ts")).eraseData(options);
    });
}
