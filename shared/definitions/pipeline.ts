import type {
  APIGatewayProxyEventV2,
  APIGatewayProxyStructuredResultV2,
  Context,
  SQSBatchResponse,
  SQSEvent,
} from "aws-lambda";
import type { Middleware } from "./middleware.ts";
import { OptionChecks } from "./options.ts";

/** A Middy middleware, such as `httpSecurityHeaders()`. */
interface TransportMiddleware {
  readonly before?: (request: never) => unknown;
  readonly after?: (request: never) => unknown;
  readonly onError?: (request: never) => unknown;
}

/** A hook that is written in place is given this request's type. One from elsewhere keeps its own. */
type Hook<Event, Response> =
  | ((request: {
      event: Event;
      context: Context;
      response?: Response | undefined;
      error?: unknown;
      internal: Record<string, unknown>;
    }) => unknown)
  | CallableFunction;

type Typed<Event, Response> = readonly { readonly [Name in keyof TransportMiddleware]: Hook<Event, Response> }[];

/** The middleware of a whole service, outermost first. */
export interface Pipeline {
  readonly kind: "pipeline";
  /** On the command chain of every definition, or of those that its `when` picks. */
  readonly middleware: readonly Middleware[];
  /** Middy middleware around every HTTP invocation. */
  readonly http: readonly TransportMiddleware[];
  /** Middy middleware around every SQS batch. */
  readonly queue: readonly TransportMiddleware[];
}

/** Defines the service's pipeline. Make it the default export of one file, by convention `functions/pipeline.ts`. */
export function definePipeline(options: {
  readonly middleware?: Pipeline["middleware"];
  readonly http?: Typed<APIGatewayProxyEventV2, APIGatewayProxyStructuredResultV2>;
  readonly queue?: Typed<SQSEvent, SQSBatchResponse>;
}): Pipeline {
  const { middleware = [], http = [], queue = [] } = options;
  new OptionChecks("pipeline")
    .keys(options, ["middleware", "http", "queue"])
    .all("middleware", middleware, "middleware");
  return { kind: "pipeline", middleware, http, queue } as Pipeline;
}
