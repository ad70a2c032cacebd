import { randomUUID } from "node:crypto";

/**
 * SQS gives up to ten messages of a FIFO group in one receive, and fauxqs only one. So this wire gives each message a
 * group of its own on the way in, and takes that off on the way out. It keeps order for one group and one poller.
 */
export async function batchingFifo({ operation, body, service }, forward) {
  if (service !== "sqs" || !body.includes(".fifo")) return forward();
  if (operation.startsWith("SendMessage"))
    return forward(body.replace(/("MessageGroupId":"[^"]*)"/g, (_, start) => `${start}~${randomUUID()}"`));
  const reply = await forward();
  return { ...reply, body: reply.body.replace(/("MessageGroupId":"[^"~]*)~[^"]*"/g, '$1"') };
}
