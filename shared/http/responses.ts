import type { Problem } from "../values/problem.ts";
import { MAX_FAULTS } from "../values/problem.ts";
import type { HttpResponse } from "./event.ts";

export function jsonResponse(statusCode: number, body: string, headers: Record<string, string> = {}): HttpResponse {
  return { statusCode, headers: { "content-type": "application/json", ...headers }, body };
}

export function problemResponse(
  { type, status, code, title, detail, errors }: Problem,
  retryAfterSeconds?: number,
): HttpResponse {
  const listed = errors
    ?.slice(0, MAX_FAULTS)
    .map(({ pointer, detail }) => ({ pointer: pointer.slice(0, 1000), detail }));
  const more =
    errors && errors.length > MAX_FAULTS ? ` These are the first ${MAX_FAULTS} of ${errors.length} faults.` : "";
  // Members are spelled out so that a replay, whose problem came back from DynamoDB, has the same bytes.
  const body = JSON.stringify({
    type,
    title,
    status,
    code,
    detail: detail && detail + more,
    errors: listed,
  });
  const retry = retryAfterSeconds === undefined ? undefined : { "retry-after": String(retryAfterSeconds) };
  return jsonResponse(status, body, { "content-type": "application/problem+json", ...retry });
}
