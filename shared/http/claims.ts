import { DEFAULTS, type Settings } from "../definitions/deployment.ts";
import { isFlattened } from "../legacy/flat-claims.ts";
import { fromJson } from "../values/json-parser.ts";
import { type Fields, isPlainObject, own } from "../values/json-value.ts";
import { Refusal } from "../values/problem.ts";
import type { HttpEvent } from "./event.ts";

/** What a request holds at an authorizer's identity source, like `$request.header.Authorization`. */
export function valueAt(
  event: Pick<HttpEvent, "headers" | "queryStringParameters">,
  source: string,
): string | undefined {
  const [, place, name = ""] = /^\$request\.(header|querystring)\.(.+)$/.exec(source) ?? [];
  return place === "header" ? own(event.headers, name.toLowerCase()) : place && own(event.queryStringParameters, name);
}

function payloadOf(value: string): unknown {
  const [, payload] = /^\s*(?:Bearer\s+)?[\w=-]+\.([\w=-]+)\.[\w=-]+\s*$/i.exec(value) ?? [];
  try {
    return payload && fromJson(Buffer.from(payload, "base64url").toString());
  } catch {
    return undefined;
  }
}

/**
 * The token that the gateway verified. It gives a list or an object as text with nothing escaped, so only the token can
 * say what they hold. There is none if the function was not called through the gateway, or the source is not known.
 */
export function verifiedToken(
  event: HttpEvent,
  { identitySource = DEFAULTS.identitySource }: Settings,
): Fields | undefined {
  const value = valueAt(event, identitySource);
  if (value === undefined) return undefined;
  const token = payloadOf(value);
  // The gateway joins repeats with commas, and does not say which of them it checked.
  if (isPlainObject(token) && token.iss === event.requestContext.authorizer?.jwt?.claims?.iss) return token;
  throw new Refusal(403, "forbidden", `${identitySource} must hold the one token that the gateway verified.`);
}

/** The longest name that starts the path, since a claim's own name may have dots in it. */
function firstName(fields: object, path: string): string | undefined {
  let name = path;
  while (!Object.hasOwn(fields, name) && name.includes(".")) name = name.slice(0, name.lastIndexOf("."));
  return Object.hasOwn(fields, name) ? name : undefined;
}

function follow(value: unknown, path: string): unknown {
  if (typeof value !== "object" || value === null) return undefined;
  if (path === "*") {
    const members = Array.isArray(value) ? value : Object.keys(value).filter((key) => (value as Fields)[key]);
    return members.length > 1 || isPlainObject(members[0]) ? members : members[0];
  }
  const name = firstName(value, path);
  if (name === undefined) return undefined;
  const member = (value as Fields)[name];
  return name === path ? member : follow(member, path.slice(name.length + 1));
}

/** As the gateway writes a claim, but for nulls, which grant nothing. */
function textFor(claim: unknown): string {
  if (typeof claim !== "object" || claim === null) return String(claim);
  const members = Object.entries(claim).filter(([, member]) => member !== null);
  if (Array.isArray(claim)) return `[${members.map(([, member]) => textFor(member)).join(" ")}]`;
  return `map[${members.map(([key, member]) => `${key}:${textFor(member)}`).join(" ")}]`;
}

const wordsOf = (text: string): string[] => text.toWellFormed().split(/(?:map)?\[|[\]\s",]/);
const LAST_NUMBER = /(?<=^|:)-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i;

/** AWS does not document the order of members, or how it writes a number, so neither counts. */
function holds(text: string, claim: unknown): boolean {
  const held = new Set(wordsOf(text).flatMap((word) => [word, word.replace(LAST_NUMBER, (n) => String(Number(n)))]));
  return wordsOf(textFor(claim)).every((word) => held.has(word));
}

/** The gateway's text for null, and for an empty list or object. As a name, it would put all who have no tenant in one. */
const NOTHING: ReadonlySet<unknown> = new Set(["<nil>", "[]", "map[]"]);

/** A claim, by its name or by a path like `realm_access.roles`. A last `*` is the members of a list or the keys of an object. */
export function claimAt(claims: Readonly<Fields>, path: string, token: () => Fields | undefined): unknown {
  const name = firstName(claims, path);
  if (name === undefined) return undefined;
  const given = claims[name];
  if (NOTHING.has(given) || (given === "null" && own(token(), name) === null)) return undefined;
  if (!isFlattened(given)) return follow({ [name]: given }, path);
  const claim = own(token(), name) ?? given;
  // The source is not the authorizer's while a deployment moves that, and anyone can then put a token there.
  if (holds(given, claim)) return follow({ [name]: claim }, path);
  throw new Refusal(403, "forbidden", `"${name}" is not that of the one token that the gateway verified.`);
}
