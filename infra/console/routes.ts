import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import type { ServerResponse } from "node:http";
import { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import * as z from "zod";
import { checkSync } from "../../shared/internal/definitions.ts";
import { discard, problemResponse, replay } from "../../shared/internal/runtime.ts";
import { invalidInput, parseStrictJson, Refusal } from "../../shared/internal/values.ts";
import type { DescribedEntity } from "../build/described-entity.ts";
import { type Descriptor, type Listed, listingOf } from "../build/descriptor.ts";
import { exampleOf } from "../build/example.ts";
import { ownFile } from "../build/own-files.ts";
import type { LocalCloud } from "../local/cloud.ts";
import type { Listener } from "../local/gateway/http-server.ts";
import { TokenRequest, type Tokens } from "../local/gateway/tokens.ts";
import { readBody } from "../local/listen.ts";
import { localClient } from "../local/offline.ts";
import { operatorRuntime } from "../operations/connect.ts";
import { listFailed } from "../operations/list-failed.ts";
import { trace } from "../operations/trace.ts";
import type { LiveFeed } from "./live-feed.ts";

/** What `GET /_local/target` tells the CLI. */
export interface LocalTarget {
  readonly descriptor: Descriptor;
  readonly listing: readonly Listed[];
  readonly entities: readonly DescribedEntity[];
  readonly admin: LocalCloud["admin"];
}

const MEDIA_TYPES: Readonly<Record<string, string>> = {
  html: "text/html",
  css: "text/css",
  js: "text/javascript",
  svg: "image/svg+xml",
};
const ById = z.strictObject({ id: z.string().min(1) });

function parse<Schema extends z.ZodType>(schema: Schema, body: string): z.output<Schema> {
  const checked = checkSync(schema, parseStrictJson(body.replace(/^\ufeff/, "")));
  if (checked.faults) throw invalidInput(checked.faults);
  return checked.value as z.output<Schema>;
}

async function servePage(response: ServerResponse, path: string): Promise<void> {
  const [, name, extension = ""] = /^([a-z-]+\.(html|css|js|svg))$/.exec(path || "index.html") ?? [];
  const file = ownFile(`infra/console/page/${name}`);
  if (!name || !existsSync(file)) throw new Refusal(404, "not-found", "There is no such page.");
  const headers = {
    "content-type": `${MEDIA_TYPES[extension]}; charset=utf-8`,
    "content-security-policy": "default-src 'self'; frame-ancestors 'none'",
  };
  response.writeHead(200, headers).end(await readFile(file));
}

/** Everything under `/_local`: tokens, what the CLI needs, and the console. None of it is ever deployed. */
export function controlRoutes({
  url,
  cloud,
  tokens,
  feed,
}: {
  url: string;
  cloud: LocalCloud;
  tokens: Tokens;
  feed: LiveFeed;
}): Listener {
  const client = new DynamoDBClient(localClient(cloud.admin.endpoint, cloud.admin.accessKeyId));

  const answer = async (route: string, query: URLSearchParams, body: string): Promise<unknown> => {
    const { topology } = cloud;
    const { settings } = topology.descriptor;
    const { manifest } = topology.build;
    const runtime = operatorRuntime(settings, client);
    switch (route) {
      case "POST token":
        return { token: await tokens.issue(topology, parse(TokenRequest, body)) };
      case "GET target": {
        const descriptor = { ...topology.descriptor, url: url + settings.basePath, iam: false };
        return {
          descriptor,
          listing: listingOf(manifest, settings.basePath),
          entities: manifest.entities,
          admin: cloud.admin,
        } satisfies LocalTarget;
      }
      case "GET service":
        return {
          id: topology.descriptor.id,
          basePath: settings.basePath,
          definitions: manifest.definitions.map((each) => ({
            ...each,
            lambda: undefined,
            example: exampleOf(each.input),
          })),
        };
      case "GET trace":
        return trace(runtime, query.get("id") || "none");
      case "GET failed":
        return listFailed(runtime);
      case "POST replay":
      case "POST discard":
        return {
          changed: (await (route === "POST replay" ? replay : discard)(runtime, parse(ById, body).id, "console"))
            .changed,
        };
      default:
        return undefined;
    }
  };

  return async (request, response) => {
    const { pathname, searchParams } = new URL(request.url ?? "", url);
    const path = pathname.slice("/_local/".length);
    if (path === "events") return feed.stream(response);
    try {
      const result = await answer(
        `${request.method} ${path}`,
        searchParams,
        String((await readBody(request, 64 * 1024)) ?? ""),
      );
      if (result === undefined) return await servePage(response, path);
      response
        .writeHead(200, { "content-type": "application/json", "cache-control": "no-store" })
        .end(JSON.stringify(result));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      const { statusCode, headers, body } = problemResponse(error.problem);
      response.writeHead(statusCode, headers).end(body);
    }
  };
}
