import { defineCommand, eventBridgeRule } from "onceward";
import * as z from "zod";

export default defineCommand({
  name: "the-name",
  internal: true,
  input: z.strictObject({ reference: z.string() }),
  triggers: [
    eventBridgeRule({
      name: "the-name",
      pattern: { source: ["another-team"] },
      body: z.object({ account: z.string(), reference: z.string() }),
      to: ({ body }) => ({ tenant: body.account, input: { reference: body.reference } }),
    }),
  ],
  handle({ input, log }) {
    log("it ran", input);
  },
});
