import { PublishCommand, SNSClient } from "@aws-sdk/client-sns";
import { sdkOptions, trimmed } from "../../../shared/lambda/sdk-options.ts";
import { routeTo } from "./route.ts";
import { send } from "./send.ts";
import { checkIn, config, once } from "./stock.ts";

const { TOPIC_ARN: TopicArn } = process.env;
const sns = trimmed(new SNSClient(sdkOptions()));

// It sends or publishes straight after its commit. With no outbox, a crash between the two loses the message.
const forwardOnce = once(async (command) => {
  const result = await checkIn(command);
  const next = { ...command, key: `${command.key}.next` };
  await (TopicArn ? sns.send(new PublishCommand({ TopicArn, Message: JSON.stringify(next) })) : send(next));
  return result;
});

export const handler = routeTo((command, context) => {
  config.registerLambdaContext(context);
  return forwardOnce(command);
});
