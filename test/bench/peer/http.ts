import { IdempotencyConfig, makeIdempotent } from "@aws-lambda-powertools/idempotency";
import { injectLambdaContext } from "@aws-lambda-powertools/logger/middleware";
import { JSONStringified } from "@aws-lambda-powertools/parser/helpers";
import { parser } from "@aws-lambda-powertools/parser/middleware";
import middy from "@middy/core";
import * as z from "zod";
import { checkIn, logger, persistenceStore, Stock } from "./stock.ts";

// Only the fields that it reads: Powertools' whole gateway schema would cost it more.
const Request = z.object({
  headers: z.object({ "idempotency-key": z.string().max(255) }),
  body: JSONStringified(Stock),
  requestContext: z.object({ authorizer: z.object({ jwt: z.object({ claims: z.record(z.string(), z.string()) }) }) }),
});

const config = new IdempotencyConfig({
  eventKeyJmesPath: "[tenant, caller, key]",
  payloadValidationJmesPath: "input",
  expiresAfterSeconds: 30 * 86_400,
});
const checkInOnce = makeIdempotent(checkIn, { persistenceStore, config });
const answer = (statusCode, body) => ({
  statusCode,
  headers: { "content-type": "application/json" },
  body: JSON.stringify(body),
});

export const handler = middy(async ({ headers, body, requestContext }, context) => {
  config.registerLambdaContext(context);
  const { claims } = requestContext.authorizer.jwt;
  if (!claims["cognito:groups"].slice(1, -1).split(" ").includes("staff")) return answer(403, { code: "forbidden" });
  const result = await checkInOnce({
    tenant: claims["custom:tenant"],
    caller: claims.sub,
    key: headers["idempotency-key"],
    input: body,
  });
  return answer(result.status, result.body);
})
  .use(injectLambdaContext(logger))
  .use(parser({ schema: Request }))
  .onError((request) => {
    logger.error("failed", request.error);
    request.response = answer(request.error.name === "ParseError" ? 400 : 500, { code: "failed" });
  });
