import { MAX_DELAY } from "../receipts/receipt.ts";
import { isCorrelationId, MAX_KEY_LENGTH } from "../values/ids.ts";
import { Refusal } from "../values/problem.ts";
import { parseTime } from "../values/time.ts";

function refuse(code: string, detail: string): never {
  throw new Refusal(400, code, detail);
}

/** The key, whether it came bare or as a quoted string. */
export function parseIdempotencyKey(header: string | undefined): string | undefined {
  if (header === undefined) return undefined;
  const invalid = (detail: string): never => refuse("invalid-idempotency-key", `Idempotency-Key ${detail}.`);
  let key = header.trim();
  if (key.startsWith('"')) {
    const quoted =
      /^"((?:[^"\\]|\\["\\])*)"$/.exec(key)?.[1] ?? invalid("must be sent once, and its quotes must close");
    key = quoted.replace(/\\(.)/g, "$1");
  } else if (key.includes(",")) {
    // The gateway joins repeated headers with commas, and a misread key would let a command run twice.
    invalid("was sent more than once, or holds a comma; put such a key in double quotes");
  }
  const { length } = [...key];
  return length >= 1 && length <= MAX_KEY_LENGTH ? key : invalid(`must be 1 to ${MAX_KEY_LENGTH} characters long`);
}

export function parseCorrelationId(header: string | undefined): string | undefined {
  const id = header?.trim() || undefined;
  if (id === undefined || isCorrelationId(id)) return id;
  return refuse("invalid-correlation-id", "Correlation-Id must be 1 to 256 printable ASCII characters.");
}

/** When the command is due. A time in the past is now. */
export function parseDeliverAt(header: string | undefined, now: number): number {
  if (header === undefined) return now;
  const invalid = (detail: string): never => refuse("invalid-deliver-at", `Deliver-At ${detail}.`);
  const text = header.trim().replace(/^"(.*)"$/, "$1");
  const time = parseTime(text);
  if (time === undefined) {
    if (parseTime(`${text}Z`) !== undefined) invalid('has no time zone; end it with "Z" or an offset such as "+02:00"');
    return invalid("must be one RFC 3339 time, such as 2030-01-31T09:00:00Z");
  }
  // Round a fraction of a millisecond up: never early.
  const due = /\.\d{3}0*[1-9]/.test(text) ? time + 1 : time;
  return due - now > MAX_DELAY ? invalid("is more than a year away") : Math.max(due, now);
}

/** The seconds in `Prefer: wait=N`. RFC 7240 has a server ignore preferences that it cannot read. */
export function parseWait(header: string | undefined): number | undefined {
  const seconds = /(?:^|,)\s*wait\s*=\s*"?(\d+)"?\s*(?:$|[,;])/i.exec(header ?? "")?.[1];
  return seconds === undefined ? undefined : Number(seconds);
}
