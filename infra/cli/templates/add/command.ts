import { defineCommand } from "onceward";
import * as z from "zod";

export default defineCommand({
  name: "the-name",
  mode: "sync",
  input: z.strictObject({ text: z.string().min(1) }),
  output: z.object({ text: z.string() }),
  allow: "signed-in",
  handle({ input }) {
    // List entities in `uses`, then read and write them through `tx`.
    return { text: input.text };
  },
});
