import { connectAhead } from "../../../shared/lambda/connections.ts";
import { offline } from "../../../shared/lambda/sdk-options.ts";
import { handler } from "./http.ts";

// The peer with Onceward's start-up: one request against answers made here, while a connection is opened.

let connecting;
const Item = { active: { BOOL: true }, onHand: { N: "0" }, version: { N: "0" } };
const answer = async (request) => {
  connecting ??= connectAhead(request);
  return { response: { statusCode: 200, headers: {}, body: Buffer.from(JSON.stringify({ Item })) } };
};
const claims = { sub: "none", "custom:tenant": "none", "cognito:groups": "[staff]" };
const event = {
  headers: { "idempotency-key": "none" },
  body: '{"sku":"none","quantity":1}',
  requestContext: { authorizer: { jwt: { claims } } },
};
const { statusCode } = await offline(answer, () => handler(event, { getRemainingTimeInMillis: () => 10_000 }));
if (statusCode !== 200) throw new Error("the peer's rehearsal failed");
await connecting;

export { handler };
