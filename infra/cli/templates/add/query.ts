import { defineQuery } from "onceward";
import * as z from "zod";

export default defineQuery({
  name: "the-name",
  input: z.strictObject({ id: z.string().min(1) }),
  output: z.object({ id: z.string() }),
  allow: "signed-in",
  handle({ input }) {
    // List entities in `uses`, then read them through `load` or `tx`.
    return { id: input.id };
  },
});
