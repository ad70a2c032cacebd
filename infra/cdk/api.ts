import { AccessLogFormat } from "aws-cdk-lib/aws-apigateway";
import {
  CorsHttpMethod,
  HttpApi,
  type HttpMethod,
  HttpNoneAuthorizer,
  HttpRoute,
  HttpRouteKey,
  type IHttpApi,
  type IHttpRouteAuthorizer,
  LogGroupLogDestination,
} from "aws-cdk-lib/aws-apigatewayv2";
import type { HttpLambdaIntegration } from "aws-cdk-lib/aws-apigatewayv2-integrations";
import { LogGroup, type RetentionDays } from "aws-cdk-lib/aws-logs";
import type { Construct } from "constructs";
import { REQUEST_HEADERS, RESPONSE_HEADERS } from "../../shared/internal/definitions.ts";
import type { RouteKey } from "../build/manifest.ts";
import { acknowledge } from "./acknowledge.ts";
import type { OncewardProps } from "./props.ts";

const ACCESS_LOG = {
  requestId: "$context.requestId",
  time: "$context.requestTime",
  ip: "$context.identity.sourceIp",
  route: "$context.routeKey",
  status: "$context.status",
  latencyMs: "$context.responseLatency",
  error: "$context.error.responseType",
};

export function createApi(
  scope: Construct,
  service: string,
  { cors, throttle }: OncewardProps,
  retention: RetentionDays,
): HttpApi {
  const api = new HttpApi(scope, "Api", {
    apiName: service,
    createDefaultStage: false,
    // With CORS on, the gateway replaces the function's own CORS headers.
    corsPreflight: cors && {
      allowMethods: [
        CorsHttpMethod.GET,
        CorsHttpMethod.POST,
        CorsHttpMethod.PUT,
        CorsHttpMethod.PATCH,
        CorsHttpMethod.DELETE,
      ],
      ...cors,
      allowHeaders: [...new Set([...REQUEST_HEADERS, ...(cors.allowHeaders ?? [])])],
      exposeHeaders: [...new Set([...RESPONSE_HEADERS, ...(cors.exposeHeaders ?? [])])],
    },
  });
  api.addStage("Stage", {
    autoDeploy: true,
    throttle: throttle ?? { rateLimit: 1000, burstLimit: 2000 },
    accessLogSettings: {
      destination: new LogGroupLogDestination(new LogGroup(scope, "AccessLogs", { retention })),
      format: AccessLogFormat.custom(JSON.stringify(ACCESS_LOG)),
    },
  });
  return api;
}

export interface Gateway {
  readonly api: IHttpApi;
  readonly authorizer: IHttpRouteAuthorizer;
  readonly basePath: string;
}

export function addRoutes(
  scope: Construct,
  { api, authorizer, basePath }: Gateway,
  integration: HttpLambdaIntegration,
  keys: readonly RouteKey[],
  isPublic: boolean,
): HttpRoute[] {
  return keys.map(({ method, path }) => {
    // The id leaves out parameter names: the gateway sees a renamed one as the same route, and would refuse a second.
    const route = new HttpRoute(scope, `${method}${path.replace(/\{\w+\}/g, "_").replaceAll("/", " ")}`, {
      httpApi: api,
      routeKey: HttpRouteKey.with(basePath + path, method as HttpMethod),
      integration,
      authorizer: isPublic ? new HttpNoneAuthorizer() : authorizer,
    });
    if (isPublic) acknowledge(route, "APIG4", 'The definition says allow: "public".');
    return route;
  });
}
