import { adding } from "./adding.ts";

export default adding({ name: "later", mode: "deferred" });
