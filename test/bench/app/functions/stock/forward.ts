import { adding } from "./adding.ts";

export default adding({ name: "forward", sends: { later: () => import("./later.ts") } }, ({ input, send }) =>
  send.later(input),
);
