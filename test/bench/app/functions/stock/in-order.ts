import { adding } from "./adding.ts";

export default adding({ name: "in-order", mode: "deferred", orderBy: "sku" });
