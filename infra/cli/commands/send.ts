import { readFile } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import { decodeBody } from "../../../shared/internal/runtime.ts";
import type { Command, Outcome, Query } from "../../../shared/internal/types.ts";
import { createClient, nearName, Refusal, summarize } from "../../../shared/internal/values.ts";
import { UserError } from "../../user-error.ts";
import { type OutputOptions, print } from "../output.ts";
import { signedFetch } from "../signed-fetch.ts";
import { findTarget, type TargetOptions } from "../target.ts";
import { type CallerOptions, localToken } from "./token.ts";

interface SendOptions extends CallerOptions, TargetOptions, OutputOptions {
  readonly token?: string;
  readonly key?: string;
  readonly deliverAt?: number;
  readonly wait: boolean;
}

/** Read as the service reads a body, so that a file from any editor means the same here as there. */
async function readInput(argument = ""): Promise<unknown> {
  const bytes =
    argument === "-"
      ? await buffer(process.stdin)
      : argument.startsWith("@")
        ? await readFile(argument.slice(1))
        : Buffer.from(argument);
  try {
    return decodeBody({ body: bytes.toString("base64"), isBase64Encoded: true });
  } catch (error) {
    throw error instanceof Refusal ? new UserError(summarize(error.problem)) : error;
  }
}

export async function send(name: string, argument: string | undefined, options: SendOptions): Promise<void> {
  const input = await readInput(argument);
  const { isLocal, descriptor, client: aws, listing } = await findTarget(options);
  const reachable = (await listing()).filter(({ routes }) => routes.length > 0);
  const listed = reachable.find((each) => each.name === name);
  if (!listed) {
    const near = nearName(
      name,
      reachable.map((each) => each.name),
    );
    throw new UserError(
      `no command or query with a route is named "${name}"; ${near ? `did you mean "${near}"?` : 'see "onceward list"'}`,
    );
  }
  if (!descriptor.url) throw new UserError("the stack does not know its API's address, so call that API directly");
  const token = options.token ?? (isLocal ? (await localToken(options)).token : undefined);
  const client = createClient<Command | Query>({
    url: descriptor.url,
    ...(descriptor.iam ? { fetch: signedFetch(aws) } : { token }),
  });

  const show = (outcome: Outcome, id?: string): void => {
    const body = outcome.status === "succeeded" ? JSON.stringify(outcome.result) : summarize(outcome.problem);
    const code = outcome.status === "rejected" && outcome.problem.detail ? outcome.code : undefined;
    print(options, { id, ...outcome }, () => [[outcome.status, code, body, id].filter(Boolean).join("  ")]);
    if (outcome.status !== "succeeded") process.exitCode = 1;
  };
  if (listed.kind === "query") return show(await client.query(name, input));
  const deliverAt = options.deliverAt === undefined ? undefined : new Date(options.deliverAt);
  const { id, outcome } = await client.submit(name, input, { key: options.key, deliverAt });
  if (listed.mode === "deferred" && (deliverAt || !options.wait))
    return print(options, { id, status: "accepted" }, () => [`accepted  ${id}`]);
  const reminder = setTimeout(() => console.error(`Waiting for ${id}...`), 2000);
  show(await outcome().finally(() => clearTimeout(reminder)), id);
}
