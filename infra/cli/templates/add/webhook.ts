import { defineCommand, standardWebhooks, webhook } from "onceward";
import * as z from "zod";

export default defineCommand({
  name: "the-name",
  internal: true,
  input: z.strictObject({ reference: z.string() }),
  triggers: [
    webhook({
      path: "/webhooks/the-name",
      // Locally, put the secret in .env. The function's log names the variable.
      verify: standardWebhooks({ secret: "the-name" }),
      body: z.object({ account: z.string(), reference: z.string() }),
      to: ({ body }) => ({ tenant: body.account, input: { reference: body.reference } }),
    }),
  ],
  handle({ input, log }) {
    log("it ran", input);
  },
});
