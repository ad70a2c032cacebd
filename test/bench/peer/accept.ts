import { report } from "./report.ts";
import { routeTo } from "./route.ts";
import { send } from "./send.ts";

// Deferred work as a team would build it: the route sends to SQS and stores nothing, so there is no status to ask for.
export const handler = routeTo(async (command) => {
  const start = Date.now();
  await send(command);
  report({ outcome: "accepted", Attempts: 1, Duration: Date.now() - start });
  return { status: 202, body: {} };
});
