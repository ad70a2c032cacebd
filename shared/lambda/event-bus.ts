import { EventBridgeClient, PutEventsCommand } from "@aws-sdk/client-eventbridge";
import type { Settings } from "../definitions/deployment.ts";
import type { Sender } from "../relay/sender.ts";
import { sdkOptions } from "./sdk-options.ts";

/** Only the relay and the sweeper of a service that has an `eventBus` hold this. */
export function eventBus({ eventBus: bus }: Settings): Sender["publish"] {
  const client = new EventBridgeClient({ ...sdkOptions(), maxAttempts: 2 });
  return async (DetailType, Detail) => {
    const Entries = [{ EventBusName: bus?.arn, Source: bus?.source, DetailType, Detail }];
    // It can fail an entry inside a 200.
    const { ErrorCode } = (await client.send(new PutEventsCommand({ Entries }))).Entries?.[0] ?? {};
    if (ErrorCode) throw Object.assign(new Error(`EventBridge refused the event: ${ErrorCode}`), { name: ErrorCode });
  };
}
