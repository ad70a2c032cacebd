import { routeTo } from "./route.ts";
import { checkIn, config, once } from "./stock.ts";

const checkInOnce = once(checkIn);

export const handler = routeTo((command, context) => {
  config.registerLambdaContext(context);
  return checkInOnce(command);
});
