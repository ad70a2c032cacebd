import { defineCommand } from "onceward";
import * as z from "zod";

export default defineCommand({
  name: "ping",
  allow: "signed-in",
  input: z.object({ pings: z.int() }),
  sends: { pong: () => import("./pong.ts") },
  handle({ input, send }) {
    send.pong({ pongs: input.pings });
    // @ts-expect-error The input is checked, although the two send each other.
    send.pong({ pings: 1 });
  },
});
