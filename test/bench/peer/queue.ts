import {
  BatchProcessor,
  EventType,
  processPartialResponse,
  SqsFifoPartialProcessorAsync,
} from "@aws-lambda-powertools/batch";
import * as z from "zod";
import { Stock } from "./input.ts";
import { checkIn, config, once } from "./stock.ts";

const Message = z.object({ key: z.string(), tenant: z.string(), caller: z.string(), input: Stock });
const checkInOnce = once(checkIn);
const { BATCH } = process.env;
const processor = BATCH === "fifo" ? new SqsFifoPartialProcessorAsync() : new BatchProcessor(EventType.SQS);

export function handler(event, context) {
  config.registerLambdaContext(context);
  const handleRecord = ({ body }) => checkInOnce(Message.parse(JSON.parse(body)));
  return processPartialResponse(event, handleRecord, processor, { context, processInParallel: BATCH === "parallel" });
}
