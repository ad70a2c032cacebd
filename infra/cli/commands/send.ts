import type { Outcome } from "../../../shared/internal/types.ts";
import { nearName, summarize } from "../../../shared/internal/values.ts";
import { UserError } from "../../user-error.ts";
import { type OutputOptions, print } from "../output.ts";
import { readInput } from "../read-input.ts";
import type { CallOptions } from "../service-client.ts";
import { clientFor } from "../service-client.ts";
import { findTarget } from "../target.ts";
import { isAtRest, readUntil, telling } from "../waiting.ts";

interface SendOptions extends CallOptions, OutputOptions {
  readonly key?: string;
  readonly deliverAt?: number;
  readonly wait: boolean;
}

const SLOW = "No answer yet. A call that meets a rate limit or an outage is tried again, for up to a minute...";

export async function send(name: string, argument: string | undefined, options: SendOptions): Promise<void> {
  const input = await readInput(argument);
  const target = await findTarget(options);
  const all = await target.listing();
  if (all.some((each) => each.name === name && each.routes.length === 0 && each.triggers?.length))
    throw new UserError(`${name} has no route, only a trigger; use: onceward fire ${name}`);
  const reachable = all.filter(({ routes }) => routes.length > 0);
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
  const client = await clientFor(target, options);

  const show = (outcome: Outcome, id?: string): void => {
    const body = outcome.status === "succeeded" ? JSON.stringify(outcome.result) : summarize(outcome.problem);
    const code = outcome.status === "rejected" && outcome.problem.detail ? outcome.code : undefined;
    print(options, { id, ...outcome }, () => [[outcome.status, code, body, id].filter(Boolean).join("  ")]);
    if (outcome.status !== "succeeded") process.exitCode = 1;
  };
  if (listed.kind === "query") return show(await telling(SLOW, client.query(name, input)));
  const deliverAt = options.deliverAt === undefined ? undefined : new Date(options.deliverAt);
  const { id, outcome, status } = await telling(SLOW, client.submit(name, input, { key: options.key, deliverAt }));
  if (listed.mode === "deferred" && (deliverAt || !options.wait))
    return print(options, { id, status: "accepted" }, () => [`accepted  ${id}`]);

  const rest =
    listed.workflow &&
    (await telling(
      `Waiting for ${id} to start...`,
      readUntil(status, (now) => isAtRest(now.status)),
    ));
  if (rest?.status === "waiting")
    return print(options, { id, status: rest.status, stage: rest.stage }, () => [`waiting  ${rest.stage}  ${id}`]);
  const ending = outcome().catch((error: unknown) => {
    if (listed.mode !== "deferred" || (error as Error).name !== "OncewardError") throw error;
    throw new UserError(`${(error as Error).message}\nFor more, run: onceward status ${id}`);
  });
  show(await telling(`Waiting for ${id}...`, ending), id);
}
