import type { Settings } from "../definitions/deployment.ts";
import type { QueueHandler } from "../queue/consumer.ts";

/**
 * During a deployment, a trigger's queue can be mapped to code that does not know it. Its senders are not trusted
 * as those of the command's own queue are, so the messages go back.
 */
export function ownQueueOnly({ service }: Settings, name: string, handler: QueueHandler): QueueHandler {
  const intake = new RegExp(`:${service}-[a-z0-9-]+_[\\w-]{10}(\\.fifo)?$`);
  return async (event, context) => {
    const foreign = event.Records.find(({ eventSourceARN }) => intake.test(eventSourceARN));
    if (foreign) throw new Error(`${name} has no trigger for the queue ${foreign.eventSourceARN}`);
    return handler(event, context);
  };
}
