import { isPlainObject, parseLooseJson, Refusal, summarize } from "../../shared/internal/values.ts";
import { UserError } from "../user-error.ts";
import { type Line, readLines } from "./json-lines.ts";

const textOf = (line: Line): string => (line.fault === undefined ? line.text : "");

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Where it goes wrong, by the file's own line numbers. */
function syntaxFault(lines: readonly Line[]): string {
  const text = lines.map((line, at) => "\n".repeat(line.number - (lines[at - 1]?.number ?? 1)) + textOf(line)).join("");
  try {
    parseLooseJson(text, String);
    return "";
  } catch (error) {
    return error instanceof Refusal ? summarize(error.problem).replace(/, column \d+ \(position \d+\)/, "") : "";
  }
}

/** The elements of a valid JSON array as they are spelled, each with the number of the line that it starts on. */
function* elementsOf(lines: readonly Line[]): Generator<Line> {
  let [depth, text, start] = [0, "", 0];
  for (const line of lines)
    for (const [token] of textOf(line).matchAll(/"[^"\\]*(?:\\.[^"\\]*)*"|[[\]{},]|[^\s"[\]{},]+/g)) {
      if (token === "]" || token === "}") depth--;
      if (depth === 0 || (depth === 1 && token === ",")) {
        if (text !== "") yield { number: start, text };
        text = "";
      } else {
        if (text === "") start = line.number;
        text += token;
      }
      if (token === "[" || token === "{") depth++;
    }
}

/**
 * The records of a file of JSON Lines, or of one that holds a JSON array. A file of any other kind is refused before it
 * has given one. With `areLists`, a record is itself an array.
 */
export async function* readRecords(file: string, areLists: boolean): AsyncGenerator<Line> {
  const held: Line[] = [];
  let isStreamed = false;
  for await (const line of readLines(file)) {
    if (isStreamed) yield line;
    else if (held.push(line) === 1) {
      const first = parsed(textOf(line));
      isStreamed = first !== undefined && (areLists || !Array.isArray(first));
      if (isStreamed) yield line;
    }
  }
  const [first] = held;
  if (isStreamed || !first) return;

  const name = file === "-" ? "standard input" : file;
  const fault = held.find((line) => line.fault !== undefined);
  const whole = fault ? undefined : parsed(held.map(textOf).join("\n"));
  if (Array.isArray(whole)) return yield* elementsOf(held);
  const opensArray = textOf(first).startsWith("[") && parsed(textOf(first)) === undefined;
  // It is JSON Lines with a bad first line.
  const isLaidOut = held.some((line) => /^[\]}]|[[{]$/.test(textOf(line)));
  if (whole === undefined && !opensArray && !isLaidOut && held.some((line) => isPlainObject(parsed(textOf(line)))))
    return yield* held;
  const why = fault?.fault
    ? `cannot be read. Line ${fault.number}: ${fault.fault}`
    : opensArray
      ? `starts a JSON array, but is not valid JSON. ${syntaxFault(held)}`
      : "is neither JSON Lines nor a JSON array. Put one JSON object on each line.";
  throw new UserError(`${name} ${why} Nothing was imported.`);
}
