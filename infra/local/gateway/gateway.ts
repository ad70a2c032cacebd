import type { IncomingMessage, ServerResponse } from "node:http";
import { setTimeout } from "node:timers/promises";
import type { FunctionSpec } from "../assembly/function-specs.ts";
import { HELD_SECONDS } from "../assembly/local-app.ts";
import type { CorsSpec, RouteSpec, Topology } from "../assembly/topology.ts";
import { readBody } from "../listen.ts";
import { authorizerContext, gatewayEvent } from "./gateway-event.ts";
import type { Tokens } from "./tokens.ts";

/** What fits in Lambda's 6 MB once it is in base64. */
const MAX_BODY_BYTES = 4.5 * 1024 * 1024;
const TIMEOUT_MS = 30_000;

interface Answer {
  readonly statusCode: number;
  readonly headers?: Record<string, string>;
  readonly body?: string;
  readonly isBase64Encoded?: boolean;
}

export interface GatewayParts {
  readonly topology: Topology;
  readonly tokens: Tokens;
  readonly invoke: (target: FunctionSpec, event: unknown) => Promise<unknown>;
}

/** The gateway's own errors are not problem documents. */
function own(statusCode: number, message: string): Answer {
  return { statusCode, headers: { "content-type": "application/json" }, body: JSON.stringify({ message }) };
}

/** An HTTP API. */
export async function serveGateway(
  parts: GatewayParts,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const { cors } = parts.topology;
  const isPreflight = cors && request.method === "OPTIONS" && request.headers["access-control-request-method"];
  const {
    statusCode,
    headers = {},
    body,
    isBase64Encoded,
  } = isPreflight ? ({ statusCode: 204 } as Answer) : await answer(parts, request);
  const kept = Object.entries(headers).filter(([name]) => !cors || !/^access-control-/i.test(name));
  response.writeHead(statusCode, { ...Object.fromEntries(kept), ...(cors && corsHeaders(cors, request)) });
  response.end(body && Buffer.from(body, isBase64Encoded ? "base64" : "utf8"));
}

async function answer({ topology, tokens, invoke }: GatewayParts, request: IncomingMessage): Promise<Answer> {
  const body = await readBody(request, MAX_BODY_BYTES);
  if (!body) return own(413, "Request Entity Too Large");
  let segments: string[];
  try {
    segments = (request.url ?? "/").replace(/\?.*/s, "").split("/").map(decodeURIComponent);
  } catch {
    return own(400, "Bad Request");
  }
  const matched = match(topology.routes, request.method ?? "", segments);
  if (!matched) return own(404, "Not Found");
  const { route, pathParameters } = matched;
  const claims = route.authorization === "NONE" ? undefined : await tokens.verify(route, request.headers.authorization);
  if (!claims && route.authorization !== "NONE")
    return route.authorization === "AWS_IAM" ? own(403, "Forbidden") : own(401, "Unauthorized");
  const authorizer = claims && authorizerContext(route, claims, topology.descriptor.settings);
  const answered = new AbortController();
  // As on AWS, the function runs on after the gateway has given up.
  return Promise.race([
    invoke(
      route.target,
      gatewayEvent(request, body, { routeKey: route.key, pathParameters, authorizer }),
    ) as Promise<Answer>,
    setTimeout(
      route.target.timeoutSeconds === HELD_SECONDS ? HELD_SECONDS * 1000 : TIMEOUT_MS,
      own(503, "Service Unavailable"),
      { signal: answered.signal, ref: false },
    ),
  ])
    .catch(() => own(500, "Internal Server Error"))
    .finally(() => answered.abort());
}

/** The matching route whose earliest segments are the most literal. */
function match(
  routes: readonly RouteSpec[],
  method: string,
  segments: readonly string[],
): { route: RouteSpec; pathParameters: Record<string, string> } | undefined {
  const candidates = routes.flatMap((route) => {
    const [routeMethod, path = ""] = route.key.split(" ");
    const parts = path
      .split("/")
      .map((part, position) => ({ part, name: /^\{(\w+)\}$/.exec(part)?.[1], given: segments[position] ?? "" }));
    const fits =
      routeMethod === method &&
      parts.length === segments.length &&
      parts.every(({ part, name, given }) => (name ? given !== "" : part === given));
    const pathParameters = Object.fromEntries(parts.flatMap(({ name, given }) => (name ? [[name, given]] : [])));
    return fits ? [{ route, pathParameters, rank: parts.map(({ name }) => (name ? "1" : "0")).join("") }] : [];
  });
  return candidates.sort((a, b) => a.rank.localeCompare(b.rank))[0];
}

function corsHeaders(cors: CorsSpec, { method, headers: { origin } }: IncomingMessage): Record<string, string> {
  const { AllowOrigins = [], AllowMethods = [], AllowHeaders = [], ExposeHeaders = [], AllowCredentials } = cors;
  if (!origin || !(AllowOrigins.includes(origin) || AllowOrigins.includes("*"))) return {};
  return {
    "access-control-allow-origin": AllowOrigins.includes("*") ? "*" : origin,
    "access-control-expose-headers": ExposeHeaders.join(),
    ...(AllowCredentials && { "access-control-allow-credentials": "true" }),
    ...(method === "OPTIONS" && {
      "access-control-allow-methods": AllowMethods.join(),
      "access-control-allow-headers": AllowHeaders.join(),
    }),
  };
}
