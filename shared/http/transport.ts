import middy from "@middy/core";
import { outcomeOfError } from "../execution/chain/outcome.ts";
import type { Runtime } from "../execution/create-runtime.ts";
import { Deadline } from "../execution/deadline.ts";
import type { LambdaContext } from "../execution/lambda-types.ts";
import { newCorrelationId } from "../values/ids.ts";
import { BY_OUTCOME } from "../values/log-line.ts";
import { Refusal } from "../values/problem.ts";
import { MINUTE, SECOND } from "../values/time.ts";
import type { HttpEvent, HttpResponse } from "./event.ts";
import { parseCorrelationId } from "./headers.ts";
import { problemResponse } from "./responses.ts";

/** The gateway gives up at 30 s. Nothing should commit after its caller was told 503. */
const GATEWAY_LIMIT = 29 * SECOND;

/** Only the local runner, with a debugger, gives a function longer than Lambda would. Its gateway waits too. */
function withinGatewayLimit(remainingMs: number): number {
  return remainingMs > 15 * MINUTE ? remainingMs : Math.min(remainingMs, GATEWAY_LIMIT);
}

/** One HTTP invocation. */
export interface Exchange {
  readonly event: HttpEvent;
  readonly deadline: Deadline;
  readonly startedAt: number;
  correlationId: string;
  commandId?: string | undefined;
}

export type HttpHandler = (event: HttpEvent, context: LambdaContext) => Promise<HttpResponse>;

interface TransportRequest {
  readonly event: HttpEvent;
  readonly context: LambdaContext;
  readonly error?: unknown;
  response?: HttpResponse | undefined;
}

/** The HTTP transport chain: the pipeline's Middy middleware, around `answer` and its problem responses. */
export function httpTransport(
  runtime: Runtime,
  name: string,
  answer: (exchange: Exchange) => Promise<HttpResponse>,
  commandId?: () => string,
): HttpHandler {
  const exchanges = new WeakMap<LambdaContext, Exchange>();

  const problems = {
    onError(request: TransportRequest): void {
      const exchange = exchanges.get(request.context) as Exchange;
      const { status, problem, reason, retryAfterSeconds } = outcomeOfError(fromMiddleware(request.error));
      const about = {
        name,
        id: exchange.commandId,
        correlationId: exchange.correlationId,
        via: "http",
        code: problem?.code,
        reason: reason && runtime.secretCache.known.scrub(reason),
        stack: status === "error" ? runtime.stackOf(request.error) : undefined,
      };
      runtime.log({
        level: status === "error" ? "error" : "info",
        message: "handled",
        ...about,
        outcome: status,
        Count: 1,
        metrics: [BY_OUTCOME],
      });
      request.response = problem && problemResponse(problem, retryAfterSeconds);
    },
  };
  const chain = middy(
    (event: HttpEvent, context: LambdaContext) => answer(Object.assign(exchanges.get(context) as Exchange, { event })),
    {
      timeoutEarlyInMillis: 0,
    },
  ).use([...(runtime.pipeline?.http ?? []), problems] as never) as HttpHandler;

  // The ids are added out here because an early response skips every `after`.
  return async (event, context) => {
    const startedAt = runtime.now();
    const deadline = new Deadline(withinGatewayLimit(context.getRemainingTimeInMillis()));
    const exchange: Exchange = {
      event,
      deadline,
      startedAt,
      correlationId: newCorrelationId(startedAt),
      commandId: commandId?.(),
    };
    let response: HttpResponse;
    try {
      exchange.correlationId = parseCorrelationId(event.headers?.["correlation-id"]) ?? exchange.correlationId;
      exchanges.set(context, exchange);
      response = await chain(event, context);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      response = problemResponse(error.problem);
    }
    const ids = {
      "correlation-id": exchange.correlationId,
      ...(exchange.commandId && { "command-id": exchange.commandId }),
    };
    return { ...response, headers: { "cache-control": "no-store", ...response.headers, ...ids } };
  };
}

/** Middy's own middleware refuses a request by throwing an error with a `statusCode`. */
function fromMiddleware(error: unknown): unknown {
  const { statusCode = 500, message = "" } = (error ?? {}) as { statusCode?: number; message?: string };
  return statusCode >= 400 && statusCode < 500 ? new Refusal(statusCode, "request-refused", message) : error;
}
