import type { Operation } from "../definitions/operation.ts";
import { coerceTexts } from "../values/coerce.ts";
import { canonicalJson, isPlainObject, own, pointerTo } from "../values/json-value.ts";
import { invalidInput, Refusal } from "../values/problem.ts";
import { Shape } from "../values/shape.ts";
import { decodeBody } from "./body.ts";
import type { HttpEvent } from "./event.ts";

/** The input as JSON values: a command's body or a query's query string, joined by the route's path values. */
export function decodeInput(operation: Operation, event: HttpEvent): unknown {
  const shape = operation.input && Shape.of(operation.input);
  const coerced = (fields: Iterable<[string, string[]]>): [string, unknown][] =>
    [...fields].map(([name, texts]) => [name, coerceTexts(shape?.field(name), name, texts)]);

  const given =
    operation.kind === "query"
      ? Object.fromEntries(coerced(parseQueryString(event.rawQueryString)))
      : decodeBody(event);
  const fromPath = coerced(Object.entries(event.pathParameters ?? {}).map(([name, text]) => [name, [text]]));
  if (fromPath.length === 0 || !isPlainObject(given)) return given;
  const clashes = fromPath.filter(
    ([name, value]) => Object.hasOwn(given, name) && canonicalJson(own(given, name)) !== canonicalJson(value),
  );
  if (clashes.length === 0) return { ...given, ...Object.fromEntries(fromPath) };
  throw invalidInput(
    clashes.map(([name]) => ({ pointer: pointerTo([name]), detail: "This differs from the value in the path." })),
  );
}

/** The gateway's own parse joins repeats with commas, and `URLSearchParams` replaces bytes that do not decode. */
export function parseQueryString(raw = ""): Map<string, string[]> {
  const fields = new Map<string, string[]>();
  for (const pair of raw.split("&")) {
    if (pair === "") continue;
    const split = pair.includes("=") ? pair.indexOf("=") : pair.length;
    const name = decodeComponent(pair.slice(0, split));
    const texts = fields.get(name) ?? [];
    texts.push(decodeComponent(pair.slice(split + 1)));
    fields.set(name, texts);
  }
  return fields;
}

function decodeComponent(text: string): string {
  try {
    return decodeURIComponent(text.replaceAll("+", " "));
  } catch {
    throw new Refusal(400, "malformed-query", "The query string is not valid percent-encoded UTF-8.");
  }
}
