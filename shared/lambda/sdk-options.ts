import * as http from "node:http";
import * as https from "node:https";

/** For the whole exchange. The SDK has no timeout by default, and its `requestTimeout` ends with the headers. */
const TIMEOUT_MS = 3000;
/** For each client. A function has 1,024 file descriptors, and the relay has three clients. */
const MAX_CONNECTIONS = 64;

interface WireRequest {
  readonly protocol: string;
  readonly hostname: string;
  readonly port?: number;
  readonly method: string;
  readonly path: string;
  readonly headers: Record<string, string>;
  readonly body?: string | Uint8Array;
}

/** Sends what the SDK has built and signed. Every answer is small, so it is read whole, with none of the SDK's streams. */
function exchange(
  { protocol, hostname, port, method, path, headers, body }: WireRequest,
  agents: Record<"plain" | "secure", http.Agent>,
): Promise<{ response: object }> {
  return new Promise((resolve, reject) => {
    const [send, agent] = protocol === "http:" ? [http.request, agents.plain] : [https.request, agents.secure];
    const request = send({ host: hostname.replace(/^\[|\]$/g, ""), port, method, path, headers, agent }, (response) => {
      const chunks: Buffer[] = [];
      response.on("data", (chunk: Buffer) => chunks.push(chunk)).on("error", reject);
      response.on("end", () =>
        resolve({
          response: { statusCode: response.statusCode, headers: response.headers, body: Buffer.concat(chunks) },
        }),
      );
    });
    let timer: NodeJS.Timeout | undefined;
    const giveUp = (): unknown =>
      request.destroy(Object.assign(new Error("no answer came in time"), { name: "TimeoutError" }));
    request
      // The wait for a free connection is not the service's slowness.
      .on("socket", () => (timer = setTimeout(giveUp, TIMEOUT_MS)))
      .on("error", reject)
      .on("close", () => clearTimeout(timer))
      .end(body);
  });
}

/** Settings for the runtime's SDK clients. */
export function sdkOptions() {
  const { AWS_USE_FIPS_ENDPOINT, AWS_USE_DUALSTACK_ENDPOINT } = process.env;
  // Node's own agents close a connection after five idle seconds, and each new one costs a TLS handshake.
  const pooling = { keepAlive: true, maxSockets: MAX_CONNECTIONS };
  const agents = { plain: new http.Agent(pooling), secure: new https.Agent(pooling) };
  return {
    // The SDK would sleep through a deadline in retries of its own.
    maxAttempts: 1,
    cacheMiddleware: true,
    requestHandler: { handle: (request: WireRequest) => exchange(request, agents) },
    // Each of these, if left out, makes the first request look for a config file, and Lambda has none.
    useFipsEndpoint: AWS_USE_FIPS_ENDPOINT === "true",
    useDualstackEndpoint: AWS_USE_DUALSTACK_ENDPOINT === "true",
    defaultsMode: "legacy" as const,
    retryMode: "standard",
    authSchemePreference: ["sigv4"],
  };
}
