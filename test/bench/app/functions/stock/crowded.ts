import { adding } from "./adding.ts";

export default adding({ name: "crowded", whenContended: "queue" });
