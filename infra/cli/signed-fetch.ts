import type { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { parseQueryString } from "../../shared/internal/runtime.ts";

/** A `fetch` for routes behind an IAM authorizer. It borrows a client's signer, and so its profile and region. */
export function signedFetch(client: DynamoDBClient): (url: string, init: RequestInit) => Promise<Response> {
  return async (url, init) => {
    const { protocol, hostname, host, pathname, search } = new URL(url);
    const query = Object.fromEntries(parseQueryString(search.slice(1)));
    const headers = { ...Object.fromEntries(new Headers(init.headers)), host };
    const request = {
      method: init.method ?? "GET",
      protocol,
      hostname,
      path: pathname,
      query,
      headers,
      body: init.body,
    };
    const signed = await (await client.config.signer()).sign(request, { signingService: "execute-api" });
    return fetch(url, { ...init, headers: signed.headers });
  };
}
