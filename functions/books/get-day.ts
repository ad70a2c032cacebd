import { defineQuery } from "onceward";
import { Day, days } from "./shops.ts";

export default defineQuery({
  name: "get-day",
  description: "Shows the order count and takings of a day that has been closed.",
  input: Day.pick({ day: true }),
  output: Day,
  allow: { roles: ["staff"] },
  rejects: { "day-not-closed": 404 },
  uses: { days },
  load: ({ day }) => ({ closed: days.key(day) }),
  handle: ({ loaded: { closed }, reject }) => closed ?? reject("day-not-closed"),
});
