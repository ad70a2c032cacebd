import { randomBytes, timingSafeEqual } from "node:crypto";
import { digest, Refusal } from "../../../shared/internal/values.ts";
import { answer } from "../../console/answer.ts";
import { operatorRoutes } from "../../console/operator-routes.ts";
import { takePort } from "../../local/gateway/http-server.ts";
import { type OutputOptions, print } from "../output.ts";
import { findTarget, operatorName, type TargetOptions } from "../target.ts";

interface Options extends TargetOptions, OutputOptions {
  readonly port: number;
  readonly write?: boolean;
}

/** Serves the console until the process is stopped. The operator's credentials never reach the browser. */
export async function serveConsole(options: Options): Promise<void> {
  const target = await findTarget(options);
  const operator = options.write ? operatorName() : undefined;
  const routes = operatorRoutes({ ...target, id: target.descriptor.id, operator });
  // Any user of the machine can reach loopback, and a cookie would go to their ports too. A browser sends no
  // fragment, so the page reads this one and sends it as a header.
  const token = randomBytes(24).toString("base64url");
  const admit = (given = ""): void => {
    if (timingSafeEqual(Buffer.from(digest(given)), Buffer.from(digest(`Bearer ${token}`)))) return;
    throw new Refusal(401, "unauthenticated", "Open the link that onceward console printed.");
  };
  const server = await takePort(options.port);
  server.open({
    gateway: async (_request, response) => void response.writeHead(302, { location: "/_local" }).end(),
    control: (request, response) =>
      answer(
        request,
        response,
        () => routes,
        () => admit(request.headers.authorization),
      ),
  });
  const url = `${server.url}/_local#token=${token}`;
  print(options, { url }, () => [
    `The console for ${target.label}${operator ? "" : ", read-only (--write allows changes)"}:`,
    `  ${url}`,
    "The link is its password. Press Ctrl-C to stop.",
  ]);
}
