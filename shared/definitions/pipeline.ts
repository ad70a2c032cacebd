import type { Middleware } from "./middleware.ts";
import { OptionChecks } from "./options.ts";

/** A Middy middleware, such as `httpSecurityHeaders()`. */
interface TransportMiddleware {
  readonly before?: (request: never) => unknown;
  readonly after?: (request: never) => unknown;
  readonly onError?: (request: never) => unknown;
}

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
export function definePipeline(options: Partial<Omit<Pipeline, "kind">>): Pipeline {
  const { middleware = [], http = [], queue = [] } = options;
  new OptionChecks("pipeline")
    .keys(options, ["middleware", "http", "queue"])
    .all("middleware", middleware, "middleware");
  return { kind: "pipeline", middleware, http, queue };
}
