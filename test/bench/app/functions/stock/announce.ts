import { adding } from "./adding.ts";
import { received } from "./received.ts";

export default adding({ name: "announce", publishes: { received } }, ({ input, publish }) => publish.received(input));
