import { Argument, Command, Option } from "commander";
import { AUDIT_OUTCOMES } from "../../shared/internal/values.ts";
import { ownPackage } from "../build/own-files.ts";
import { UserError } from "../user-error.ts";
import { httpUrl, list, time, wholeNumber } from "./arguments.ts";
import { hasRequiredNode, REQUIRED_NODE } from "./node-version.ts";

// `init` has to run on Node 20, so every subcommand's code is imported only when it is used.

function assertNode(): void {
  if (hasRequiredNode()) return;
  throw new UserError(
    `this needs Node ${REQUIRED_NODE} or later, and this is Node ${process.versions.node}. ` +
      `Upgrade Node, or run "npm install --save-dev node@${REQUIRED_NODE}" and call it through npx or an npm script.`,
  );
}

/** The `onceward` command line. */
export function createProgram(): Command {
  const program = new Command("onceward")
    .description("Commands on AWS Lambda that take effect once.")
    .version(ownPackage().version)
    .exitOverride()
    .showHelpAfterError("Add --help for usage.");
  program.hook("preAction", (_program, action) => (action.name() === "init" ? undefined : assertNode()));

  const command = (usage: string, description: string, ...examples: string[]): Command =>
    program
      .command(usage)
      .description(description)
      .addHelpText("after", `\nExamples:\n${examples.map((example) => `  onceward ${example}`).join("\n")}`);
  const local = (made: Command): Command =>
    made
      .option("--url <url>", "the local runner", httpUrl, "http://127.0.0.1:3000")
      .option("--json", "print JSON, for scripts");
  const targeted = (made: Command): Command =>
    local(made)
      .addOption(new Option("--stack <name>", "a deployed stack, in place of the local runner").conflicts("url"))
      .addOption(
        new Option("--outputs <file>", "a deployed stack, by the file from cdk deploy --outputs-file").conflicts("url"),
      )
      .option("--service <id>", "the construct's id, if the stack has several")
      .option("--profile <name>", "the AWS profile")
      .option("--region <name>", "the AWS region");
  const asCaller = (made: Command): Command =>
    made
      .option("--as <sub>", "the caller of a local token", "cli")
      .option("--tenant <name>", "the tenant of a local token", "acme")
      .option("--roles <a,b>", "the roles of a local token", list, [])
      .option("--scopes <a,b>", "the scopes of a local token", list, []);

  command("init", "Make a small working service in this folder. No file is overwritten.", "init")
    .option("--no-install", "do not run npm install")
    .option("--from <source>", "what to depend on for onceward (default: where this copy came from)")
    .action(async (options) => (await import("./commands/init.ts")).init(process.cwd(), options));

  command(
    "add",
    "Write a definition and its test.",
    "add command close-account --module accounts",
    "add command send-invoice --deferred",
    "add query get-invoice",
  )
    .addArgument(new Argument("<kind>").choices(["command", "query", "subscriber"]))
    .argument("<name>", "in kebab-case")
    .option("--module <folder>", "the folder under functions/", "main")
    .option("--deferred", "run the command from a queue")
    .action(async (kind, name, options) => (await import("./commands/add.ts")).add(process.cwd(), kind, name, options));

  command(
    "dev",
    "Run the synthesized app on this machine, and reload on save.",
    "dev",
    "dev --port 0 --in-memory --json",
  )
    .option("--port <n>", "0 picks a free one", wholeNumber(0, 65_535), 3000)
    .option("--in-memory", "keep nothing; by default data lives in .onceward/")
    .option("--dynamodb-endpoint <url>", "use this DynamoDB endpoint, and start none", httpUrl)
    .option("--stage <name>", "the CDK stage to run, if the app has several")
    .option(
      "--inspect [port]",
      "let a debugger attach, on port 9229 by default; timeouts are held",
      wholeNumber(0, 65_535),
    )
    .option("--json", "when ready, print one line of JSON; logs go to standard error")
    .action(async (options) => {
      await (await import("./commands/dev.ts")).dev(process.cwd(), options);
      // A poller may still be waiting out its pause.
      process.exit();
    });

  command(
    "openapi",
    "Print the OpenAPI 3.1 document.",
    "openapi > openapi.json",
    "openapi --server https://api.example.com/shop",
  )
    .option("--directory <path>", "where the definitions are", "functions")
    .option("--server <url>", "where the routes start", httpUrl, "http://127.0.0.1:3000")
    .addOption(new Option("--auth <kind>", "the security scheme").choices(["bearer", "iam"]).default("bearer"))
    .action(async (options) => (await import("./commands/openapi.ts")).printOpenApi(process.cwd(), options));

  asCaller(
    local(
      command(
        "token",
        "Print a token that the local runner accepts.",
        "token --as ada --tenant acme --roles staff,admin",
      ),
    ),
  ).action(async (options) => (await import("./commands/token.ts")).printToken(options));

  asCaller(
    targeted(
      command(
        "send <name> [input]",
        "Send a command or query. The input is JSON, @file, or - for standard input.",
        `send restock '{"sku":"tea","quantity":5}' --roles staff`,
        "send restock @stock.json --stack Shop --token $TOKEN --key delivery-17",
      ),
    ),
  )
    .addOption(new Option("--token <jwt>", "the bearer token, for a deployed stack").env("ONCEWARD_TOKEN"))
    .option("--key <key>", "the idempotency key (default: a random one)")
    .option("--deliver-at <time>", "schedule it, like 10m or 2030-01-31T09:00:00Z; implies --no-wait", time(1))
    .option("--no-wait", "return once a deferred command is accepted")
    .action(async (name, input, options) => (await import("./commands/send.ts")).send(name, input, options));

  targeted(
    command("list", "Show the definitions, with their routes and chains.", "list", "list --stack Shop --json"),
  ).action(async (options) => (await import("./commands/list.ts")).list(options));

  targeted(
    command(
      "status <id>",
      "Show where a command stands. Exits 1 if it was rejected, failed or was cancelled.",
      "status restock.Vv3uX0d2q1sYb7cN5kLm9A",
    ),
  ).action(async (id, options) => (await import("./commands/status.ts")).status(id, options));

  targeted(
    command(
      "audit",
      "Search the audit entries, newest first.",
      "audit --command restock --since 2h",
      "audit --caller ada --outcome denied --since 7d --json",
    ),
  )
    .option("--command <name>", "only this command, query or subscriber")
    .option("--caller <id>", "only this caller")
    .option("--tenant <name>", "only this tenant")
    .addOption(new Option("--outcome <outcome>", "only this outcome").choices(AUDIT_OUTCOMES))
    .option("--since <time>", "like 15m, 7d or 2030-01-31T09:00:00Z (default: a day before --until)", time(-1))
    .option("--until <time>", "likewise (default: now)", time(-1))
    .option("--limit <n>", "the most entries", wholeNumber(1, 1_000_000), 50)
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

  targeted(command("failed", "List the work that was set aside.", "failed", "failed --command charge-order --json"))
    .option("--command <name>", "only this command or subscriber")
    .option("--reveal", "also show bodies that may hold sensitive values")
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
        await (await import("./commands/replay.ts")).replayOrDiscard(verb, ids, options);
      });
  }
  return program;
}
