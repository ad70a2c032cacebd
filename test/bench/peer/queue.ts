import { BatchProcessor, EventType, processPartialResponse } from "@aws-lambda-powertools/batch";
import { IdempotencyConfig, makeIdempotent } from "@aws-lambda-powertools/idempotency";
import * as z from "zod";
import { checkIn, persistenceStore, Stock } from "./stock.ts";

const Message = z.object({ id: z.string(), tenant: z.string(), input: Stock });
const config = new IdempotencyConfig({
  eventKeyJmesPath: "[tenant, id]",
  payloadValidationJmesPath: "input",
  expiresAfterSeconds: 30 * 86_400,
});
const checkInOnce = makeIdempotent(checkIn, { persistenceStore, config });
const processor = new BatchProcessor(EventType.SQS);

export function handler(event, context) {
  config.registerLambdaContext(context);
  const handleRecord = ({ body }) => checkInOnce({ ...Message.parse(JSON.parse(body)), caller: "queue" });
  return processPartialResponse(event, handleRecord, processor, {
    context,
    processInParallel: process.env.IN_PARALLEL === "yes",
  });
}
