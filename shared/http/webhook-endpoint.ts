import type { RequestHeaders } from "../definitions/triggers/verifiers.ts";
import type { Runtime } from "../execution/create-runtime.ts";
import { jsonResponse } from "./responses.ts";
import type { HttpHandler } from "./transport.ts";
import { httpTransport } from "./transport.ts";

/** Takes a webhook's request, and gives a handshake's answer or what became of the event. */
type Answer = (request: {
  readonly method: string;
  readonly bytes: Buffer;
  readonly headers: RequestHeaders;
  readonly query: string;
}) => Promise<{
  readonly handshake?: string | object | undefined;
  readonly status?: string;
  readonly ids?: readonly string[];
}>;

/** A webhook's route. Every event that is signed gets 200, the one status that all providers take. */
export function webhookEndpoint(runtime: Runtime, name: string, answer: Answer): HttpHandler {
  return httpTransport(runtime, name, async (exchange) => {
    const { body = "", isBase64Encoded, headers = {}, rawQueryString: query = "", requestContext } = exchange.event;
    if (typeof body !== "string")
      throw new TypeError(
        "the body is already parsed, so its signature cannot be checked; take the body parser out of the pipeline",
      );
    const bytes = Buffer.from(body, isBase64Encoded ? "base64" : "utf8");
    const { handshake, status, ids } = await exchange.deadline.race(
      answer({ method: requestContext.http.method, bytes, headers, query }),
    );
    // A challenge is echoed, and a browser must not take it for a page.
    if (typeof handshake === "string")
      return {
        statusCode: 200,
        headers: { "content-type": "text/plain; charset=utf-8", "x-content-type-options": "nosniff" },
        body: handshake,
      };
    if (handshake) return jsonResponse(200, JSON.stringify(handshake));
    exchange.commandId = ids?.[0];
    runtime.log({ level: "info", message: "took a webhook", name, status, ids });
    return jsonResponse(200, JSON.stringify({ status }));
  });
}
