import { injectLambdaContext } from "@aws-lambda-powertools/logger/middleware";
import { JSONStringified } from "@aws-lambda-powertools/parser/helpers";
import { parser } from "@aws-lambda-powertools/parser/middleware";
import middy from "@middy/core";
import * as z from "zod";
import { Stock } from "./input.ts";
import { logger } from "./report.ts";

// Only the fields that it reads: Powertools' whole gateway schema would cost it more.
const Request = z.object({
  headers: z.object({ "idempotency-key": z.string().max(255) }),
  body: JSONStringified(Stock),
  requestContext: z.object({ authorizer: z.object({ jwt: z.object({ claims: z.record(z.string(), z.string()) }) }) }),
});

const answer = ({ status, body }) => ({
  statusCode: status,
  headers: { "content-type": "application/json" },
  body: JSON.stringify(body),
});

/** A handler that parses and authorizes a request, and gives it to `work`. */
export const routeTo = (work) =>
  middy(async ({ headers, body, requestContext }, context) => {
    const { claims } = requestContext.authorizer.jwt;
    if (!claims["cognito:groups"].slice(1, -1).split(" ").includes("staff"))
      return answer({ status: 403, body: { code: "forbidden" } });
    const command = {
      tenant: claims["custom:tenant"],
      caller: claims.sub,
      key: headers["idempotency-key"],
      input: body,
    };
    return answer(await work(command, context));
  })
    .use(injectLambdaContext(logger))
    .use(parser({ schema: Request }))
    .onError((request) => {
      logger.error("failed", request.error);
      request.response = answer({ status: request.error.name === "ParseError" ? 400 : 500, body: { code: "failed" } });
    });
