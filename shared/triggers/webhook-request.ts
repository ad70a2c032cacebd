import type { Incoming } from "../definitions/triggers/trigger.ts";
import type { RequestHeaders } from "../definitions/triggers/verifiers.ts";
import type { Webhook } from "../definitions/triggers/webhook.ts";
import { Refusal } from "../values/problem.ts";
import type { Inlet } from "./map-incoming.ts";
import { assertSigned, keysOf } from "./signature.ts";
import { takeIn } from "./take-in.ts";

/** A request as the gateway passes it. */
export interface WebhookRequest {
  readonly method: string;
  readonly bytes: Buffer;
  readonly headers: RequestHeaders;
  readonly query: string;
}

/** Either a handshake's answer, or what became of the event. */
export type WebhookAnswer =
  | { readonly handshake: string | object }
  | {
      readonly handshake?: undefined;
      readonly status: "accepted" | "ignored" | "failed";
      readonly ids: readonly string[];
    };

const NOT_KEPT = /authorization|cookie|signature|token|secret|hmac|api-?key|^$/;

const orNothing = <T>(work: () => T | Promise<T>): Promise<T | undefined> => Promise.try(work).catch(() => undefined);

/** A failed event keeps its id and its headers for `to`, but no header that could let someone in. */
async function toKeep({ read, idOf }: Webhook, incoming: Incoming): Promise<Incoming> {
  const { body, headers = {} } = incoming;
  const parsed = await orNothing(() => read(incoming));
  const kept = Object.entries(headers).filter(([name, value]) => value !== undefined && !NOT_KEPT.test(name));
  return { body, eventId: await orNothing(() => idOf({ body: parsed, headers })), headers: Object.fromEntries(kept) };
}

function textOf({ bytes, headers }: WebhookRequest): string {
  try {
    return new TextDecoder(/;\s*charset="?([\w-]+)/i.exec(headers["content-type"] ?? "")?.[1]).decode(bytes);
  } catch {
    return bytes.toString();
  }
}

/** Nothing of the body is parsed or stored before its signature has been checked. */
export async function answerWebhook(inlet: Inlet, request: WebhookRequest): Promise<WebhookAnswer> {
  const { runtime } = inlet;
  const { verify, handshake, read } = inlet.trigger as Webhook;
  const challenge = async (body: unknown): Promise<string | object | undefined> =>
    handshake?.({
      body,
      headers: request.headers,
      query: Object.fromEntries(new URLSearchParams(request.query)),
      keys: await keysOf(runtime, verify),
    });
  if (request.method === "GET") {
    const answer = await challenge(undefined);
    if (answer === undefined)
      throw new Refusal(401, "invalid-signature", "This is no handshake that the webhook knows.");
    return { handshake: answer };
  }
  await assertSigned(runtime, verify, request.bytes, request.headers);
  const incoming = { body: textOf(request), headers: request.headers as Record<string, string> };
  // A body that cannot be read is no challenge, and is kept below.
  const answer = handshake && (await orNothing(() => challenge(read(incoming))));
  if (answer !== undefined) return { handshake: answer };
  const { accepted, failed } = await takeIn(inlet, incoming, () => toKeep(inlet.trigger as Webhook, incoming));
  return failed.length > 0
    ? { status: "failed", ids: failed }
    : { status: accepted.length > 0 ? "accepted" : "ignored", ids: accepted };
}
