import { defineCommand } from "../definitions/command.ts";
import { operationOf } from "../definitions/operation.ts";
import type { Runtime } from "../execution/runtime.ts";
import { createRuntime } from "../execution/runtime.ts";
import { httpEndpoint } from "../http/endpoint.ts";
import type { SendNow } from "../receipts/outbox.ts";
import { triggerDraft } from "../receipts/unmapped.ts";
import type { WireRequest } from "./connections.ts";
import { connectAhead } from "./connections.ts";
import { offline } from "./sdk-options.ts";

/** A command of no consequence, for the runtime and the SDK to be compiled on. */
const REHEARSAL = { name: "warm-up", allow: "public", handle() {} } as const;

/**
 * Lambda gives a function all of a core while it starts, and only a share once it serves. So the first request's
 * set-up is done now: a command is run against answers made in this process, and connections are opened. No request
 * is sent, and none of the project's code is run.
 */
export async function warmUp(runtime: Runtime, sendNow: SendNow | undefined): Promise<void> {
  const { settings, database, now } = runtime;
  const connections = new Map<string, Promise<void>>();
  const answer = async (request: WireRequest): Promise<{ response: object }> => {
    const place = `${request.hostname}:${request.port}`;
    if (!connections.has(place)) connections.set(place, connectAhead(request));
    const body = Buffer.from('{"Responses":{"none":[{"_pk":{"S":"none"},"count":{"N":"0"}}]}}');
    return { response: { statusCode: 200, headers: {}, body } };
  };
  const apart = createRuntime({ settings, database, now, write() {} });
  const command = operationOf(defineCommand(REHEARSAL));
  const event = {
    routeKey: "",
    rawPath: "",
    headers: { "idempotency-key": "none" },
    body: "{}",
    requestContext: { http: { method: "POST" } },
  };
  const draft = triggerDraft(command.name, "", [], now());
  const rehearse = async (): Promise<void> => {
    await httpEndpoint(apart, command)(event, { getRemainingTimeInMillis: () => 10_000 });
    await sendNow?.([{ ...draft, status: "queued", dueAt: 0, watchAt: 0 }]);
  };
  await offline(answer, rehearse).catch(() => undefined);
  await Promise.all(connections.values());
}
