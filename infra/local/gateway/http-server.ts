import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { describeError } from "../../../shared/internal/values.ts";
import { UserError } from "../../user-error.ts";
import { close, listen } from "../listen.ts";

export type Listener = (request: IncomingMessage, response: ServerResponse) => Promise<void>;

export interface Listeners {
  readonly gateway: Listener;
  /** For `/_local`. */
  readonly control: Listener;
}

export interface HttpServer {
  readonly url: string;
  /** Starts answering. Requests that came earlier have waited. */
  open(listeners: Listeners): void;
  close(): Promise<void>;
}

/** Any web page can make a browser call localhost, directly or through a name that resolves to it. */
function isFromHere({ headers: { host = "", origin, "sec-fetch-site": site } }: IncomingMessage): boolean {
  const sameOrigin =
    (origin === undefined || origin === `http://${host}`) &&
    [undefined, "same-origin", "none"].includes(site as string | undefined);
  return /^(127\.0\.0\.1|localhost)(:\d+)?$/.test(host) && sameOrigin;
}

/** Takes the port first, so that a taken one is reported before anything slow is started. */
export async function takePort(port: number): Promise<HttpServer> {
  const opened = Promise.withResolvers<Listeners>();
  const serve: Listener = async (request, response) => {
    const { gateway, control } = await opened.promise;
    if (!/^\/_local([/?]|$)/.test(request.url ?? "")) return gateway(request, response);
    if (isFromHere(request)) return control(request, response);
    response
      .writeHead(403, { "content-type": "application/json" })
      .end(JSON.stringify({ message: "/_local answers only its own origin, on 127.0.0.1 or localhost." }));
  };
  const server = createServer({ keepAliveTimeout: 65_000 }, (request, response) => {
    serve(request, response).catch((error: unknown) => {
      if (!response.headersSent) response.writeHead(500, { "content-type": "application/json" });
      response.end(JSON.stringify({ message: describeError(error) }));
    });
  });
  const url = await listen(server, port).catch((error: NodeJS.ErrnoException) => {
    const why = error.code === "EADDRINUSE" ? "is already in use" : `cannot be used (${error.code})`;
    throw new UserError(`port ${port} ${why}; stop what is using it, or pick another with --port`);
  });
  return { url, open: opened.resolve, close: () => close(server) };
}
