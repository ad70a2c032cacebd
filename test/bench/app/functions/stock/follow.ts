import { defineSubscriber } from "onceward";
import { add, onItem } from "./adding.ts";
import { received } from "./received.ts";

export default defineSubscriber({
  name: "follow",
  on: [received],
  uses: onItem.uses,
  load: ({ data }) => onItem.load(data),
  handle: (context) => void add(context, context.event.data.quantity),
});
