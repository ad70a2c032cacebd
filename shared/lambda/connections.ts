import * as http from "node:http";
import type * as https from "node:https";
import { isIP, type Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { SecureContext } from "node:tls";

/** For the whole exchange. The SDK has no timeout by default, and its `requestTimeout` ends with the headers. */
const TIMEOUT_MS = 3000;
const HANDSHAKE_MS = 500;
/** For each host. A function has 1,024 file descriptors, and the relay calls up to four. */
const MAX_CONNECTIONS = 64;

/** Lambda drops the connections of a frozen instance, sometimes in silence. A handshake costs less than finding that out. */
const MAX_IDLE_MS = 30_000;

export interface WireRequest {
  readonly protocol: string;
  readonly hostname: string;
  readonly port?: number;
  readonly method: string;
  readonly path: string;
  readonly headers: Record<string, string>;
  readonly body?: string | Uint8Array;
}

// Node's own agents close a connection after five idle seconds, and each new one costs a TLS handshake.
const POOLING = { keepAlive: true, maxSockets: MAX_CONNECTIONS };
const agents: { plain?: http.Agent; secure?: https.Agent } = {};
/** Connections that were opened during start-up, by their host and port. */
const opened = new Map<string, Duplex>();

/** By the wall clock, since no timer runs in a frozen instance. */
const usedAt = new WeakMap<Duplex, number>();

function closeIdle(agent: http.Agent, idleMs = MAX_IDLE_MS): http.Agent {
  for (const socket of [...Object.values(agent.freeSockets).flat(), ...opened.values()])
    if (socket && Date.now() - (usedAt.get(socket) ?? 0) >= idleMs) socket.destroy();
  return agent;
}

function plainAgent(): http.Agent {
  agents.plain ??= new http.Agent(POOLING);
  return agents.plain;
}

function secureAgent(): https.Agent {
  if (agents.secure) return agents.secure;
  const agent = new (process.getBuiltinModule("https").Agent)(POOLING);
  const connect = agent.createConnection.bind(agent);
  let secureContext: SecureContext | undefined;
  agent.createConnection = (options, callback) => {
    const place = `${options.host}:${options.port}`;
    const ready = opened.get(place);
    opened.delete(place);
    secureContext ??= process.getBuiltinModule("tls").createSecureContext();
    return ready?.writable
      ? (ready as Socket).ref()
      : connect({ ...options, secureContext } as typeof options, callback);
  };
  agents.secure = agent;
  return agent;
}

/** Makes the TLS handshake that a request like this one will need. It never fails, and does not wait long. */
export function connectAhead({ protocol, hostname: host, port = 443 }: WireRequest): Promise<void> {
  if (protocol === "http:") return Promise.resolve();
  return new Promise((resolve) => {
    const socket = secureAgent().createConnection({
      host,
      port,
      servername: isIP(host) ? undefined : host,
    } as https.RequestOptions) as Socket;
    usedAt.set(socket, Date.now());
    const timer = setTimeout(() => socket.destroy(), HANDSHAKE_MS);
    const end = (): void => resolve(clearTimeout(timer));
    socket.on("error", end).on("close", end).setNoDelay();
    socket.on("secureConnect", () => opened.set(`${host}:${port}`, socket.unref()) && end());
  });
}

/**
 * Sends what the SDK has built and signed, over `connection` if one is given. Every answer is small, so it is read whole,
 * with none of the SDK's streams.
 */
export function exchange(
  { protocol, hostname, port, method, path, headers, body }: WireRequest,
  connection?: Duplex,
): Promise<{ response: object }> {
  return new Promise((resolve, reject) => {
    const way = connection
      ? { createConnection: () => connection }
      : { protocol, agent: closeIdle(protocol === "http:" ? plainAgent() : secureAgent()) };
    const request = http.request(
      { host: hostname.replace(/^\[|\]$/g, ""), port, method, path, headers, ...way },
      (response) => {
        const chunks: Buffer[] = [];
        response.on("data", (chunk: Buffer) => chunks.push(chunk)).on("error", reject);
        response.on("end", () =>
          resolve({
            response: { statusCode: response.statusCode, headers: response.headers, body: Buffer.concat(chunks) },
          }),
        );
      },
    );
    let timer: NodeJS.Timeout | undefined;
    const giveUp = (): unknown =>
      request.destroy(Object.assign(new Error("no answer came in time"), { name: "TimeoutError" }));
    request
      // The wait for a free connection is not the service's slowness.
      .on("socket", () => (timer = setTimeout(giveUp, TIMEOUT_MS)))
      // The pool is in the order of release, and passes over closed connections only at its old end.
      .on("response", (response) => {
        const { socket } = response;
        response.prependListener("end", () => usedAt.set(socket, Date.now()));
      })
      .on("error", (error) => {
        // Connections are dropped together, and a retry would take the next of them.
        if (way.agent && request.reusedSocket) closeIdle(way.agent, 0);
        reject(error);
      })
      .on("close", () => clearTimeout(timer))
      .end(body);
  });
}
