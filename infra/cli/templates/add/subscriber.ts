import { defineEvent, defineSubscriber } from "onceward";
import * as z from "zod";

// A stand-in: import the event that you want to react to in its place.
export const trigger = defineEvent({ name: "the-name-trigger", data: z.object({ id: z.string() }) });

export default defineSubscriber({
  name: "the-name",
  on: [trigger],
  handle({ event, log }) {
    log("received", { id: event.data.id });
  },
});
