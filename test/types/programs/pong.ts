import { defineCommand } from "onceward";
import * as z from "zod";

export default defineCommand({
  name: "pong",
  allow: "signed-in",
  input: z.object({ pongs: z.int() }),
  sends: { ping: () => import("./ping.ts") },
  handle({ input, send }) {
    send.ping({ pings: input.pongs });
    // @ts-expect-error The input is checked, although the two send each other.
    send.ping({ pongs: 1 });
  },
});
