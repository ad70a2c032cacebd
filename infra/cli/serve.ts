import { LiveFeed } from "../console/live-feed.ts";
import { controlRoutes } from "../console/routes.ts";
import type { Topology } from "../local/assembly/topology.ts";
import { type CloudOptions, LocalCloud } from "../local/cloud.ts";
import { parseLogLine } from "../local/functions/log-lines.ts";
import { serveGateway } from "../local/gateway/gateway.ts";
import type { HttpServer } from "../local/gateway/http-server.ts";
import type { Tokens } from "../local/gateway/tokens.ts";
import type { Reloaded } from "../local/reloader.ts";

/** Runs a synthesized app behind a port that is already taken. */
export async function serve(
  server: HttpServer,
  topology: Topology,
  tokens: Tokens,
  options: CloudOptions,
  reloaded: Reloaded = async () => undefined,
): Promise<LocalCloud> {
  const feed = new LiveFeed();
  const onLog: CloudOptions["onLog"] = (name, line) => {
    feed.add(parseLogLine(line));
    options.onLog(name, line);
  };
  const cloud = await LocalCloud.start(topology, { ...options, onLog });
  server.open({
    gateway: (request, response) =>
      serveGateway(
        { topology: cloud.topology, tokens, invoke: (target, event) => cloud.invokeForHttp(target, event) },
        request,
        response,
      ),
    control: controlRoutes({ url: server.url, cloud, tokens, feed, reloaded }),
  });
  return cloud;
}
