import { defineCommand, schedule } from "onceward";
import * as z from "zod";

export default defineCommand({
  name: "the-name",
  internal: true,
  input: z.strictObject({ at: z.date() }),
  triggers: [schedule({ cron: "30 2 * * *", timeZone: "UTC", to: ({ at }) => ({ tenant: null, input: { at } }) })],
  handle({ input, log }) {
    log("it ran", input);
  },
});
