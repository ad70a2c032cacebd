import { LiveFeed } from "../console/live-feed.ts";
import { controlRoutes } from "../console/routes.ts";
import { type CloudOptions, LocalCloud } from "./cloud.ts";
import type { FrontDoor } from "./front-door.ts";
import { serveGateway } from "./gateway.ts";
import { parseLogLine } from "./log-lines.ts";
import type { Tokens } from "./tokens.ts";
import type { Topology } from "./topology.ts";

/** Runs a synthesized app behind a port that is already taken. */
export async function serve(
  door: FrontDoor,
  topology: Topology,
  tokens: Tokens,
  options: CloudOptions,
): Promise<LocalCloud> {
  const feed = new LiveFeed();
  const onLog: CloudOptions["onLog"] = (name, line) => {
    feed.add(parseLogLine(line));
    options.onLog(name, line);
  };
  const cloud = await LocalCloud.start(topology, { ...options, onLog });
  door.open({
    gateway: (request, response) =>
      serveGateway(
        { topology: cloud.topology, tokens, invoke: (target, event) => cloud.invokeForHttp(target, event) },
        request,
        response,
      ),
    control: controlRoutes({ url: door.url, cloud, tokens, feed }),
  });
  return cloud;
}
