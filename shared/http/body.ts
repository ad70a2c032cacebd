import { MAX_BODY_BYTES, parseStrictJson, tooLarge } from "../values/json-parser.ts";
import { Refusal } from "../values/problem.ts";
import type { HttpEvent } from "./event.ts";

/** curl labels every `-d` body with this, whatever it holds. */
const CURL_DEFAULT = "application/x-www-form-urlencoded";

function unsupported(detail: string): Refusal {
  return new Refusal(415, "unsupported-media-type", detail);
}

function undecodable(detail: string): Refusal {
  return new Refusal(400, "undecodable-body", detail);
}

/** The JSON value in a request's body. An empty body is an empty object. */
export function decodeBody({
  body,
  isBase64Encoded,
  headers = {},
}: Pick<HttpEvent, "body" | "isBase64Encoded" | "headers">): unknown {
  if (body === undefined || body === null || body === "") return {};
  if (typeof body !== "string")
    throw new TypeError("the body is already parsed; take the body parser out of the pipeline");
  const encoding = isBase64Encoded ? "base64" : "utf8";
  if (Buffer.byteLength(body, encoding) > MAX_BODY_BYTES) throw tooLarge();

  const contentType = headers["content-type"]?.toLowerCase() ?? "";
  const mediaType = contentType.split(/[;,]/)[0]?.trim() ?? "";
  if (!["", "application/json", CURL_DEFAULT].includes(mediaType) && !/^application\/[^/]+\+json$/.test(mediaType)) {
    throw unsupported("The body must be JSON, sent as application/json.");
  }
  const charset = /;\s*charset\s*=\s*"?([^";,\s]+)/.exec(contentType)?.[1];
  const text = decodeText(
    decompress(Buffer.from(body, encoding), headers["content-encoding"]),
    charset,
    isBase64Encoded === true,
  );
  if (mediaType === CURL_DEFAULT && /^\s*[^\s{["'=]+=/.test(text)) throw unsupported("The body is a form. Send JSON.");
  // A legacy charset can triple in size on its way to UTF-8, which is how it is stored.
  if (Buffer.byteLength(text) > MAX_BODY_BYTES) throw tooLarge();
  return /^[ \t\r\n]*$/.test(text) ? {} : parseStrictJson(text);
}

function decompress(bytes: Buffer, header: string | undefined): Buffer {
  const declared = header?.trim().toLowerCase() || "identity";
  // No JSON text starts with gzip's magic number.
  const coding = declared === "identity" && bytes[0] === 0x1f && bytes[1] === 0x8b ? "gzip" : declared;
  if (coding === "identity") return bytes;
  // Loaded here because most requests never need it, and a cold start would pay for it.
  const zlib = process.getBuiltinModule("node:zlib");
  const inflate = new Map([
    ["gzip", zlib.gunzipSync],
    ["x-gzip", zlib.gunzipSync],
    ["deflate", zlib.inflateSync],
    ["br", zlib.brotliDecompressSync],
  ]).get(coding);
  if (!inflate) throw unsupported("Content-Encoding must be gzip, deflate or br.");
  try {
    return inflate(bytes, { maxOutputLength: MAX_BODY_BYTES });
  } catch (error) {
    if ((error as { code?: string }).code === "ERR_BUFFER_TOO_LARGE") throw tooLarge();
    throw undecodable(`The body is not valid ${coding} data.`);
  }
}

/** A byte-order mark outranks a declared charset. JSON starts in ASCII, so a zero byte gives UTF-16 away too. */
function sniff([first, second, third, fourth]: Buffer): string | undefined {
  if (first === 0xef && second === 0xbb && third === 0xbf) return "utf-8";
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0))
    throw unsupported("The body is UTF-32. Send UTF-8.");
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : undefined;
}

function decodeText(bytes: Buffer, declared: string | undefined, intact: boolean): string {
  // The web's labels read "ascii" as Windows-1252, which would accept any byte.
  const label = sniff(bytes) ?? (declared === undefined || /^(us-)?ascii$/.test(declared) ? "utf-8" : declared);
  let decoder: InstanceType<typeof TextDecoder>;
  try {
    decoder = new TextDecoder(label, { fatal: true });
  } catch {
    throw unsupported("The charset in Content-Type is not one that is known. Send UTF-8.");
  }
  // A body that the gateway passed as text was read as UTF-8, and other bytes in it are already lost.
  if (!intact && decoder.encoding !== "utf-8" && bytes.includes("\ufffd")) {
    throw undecodable(`The gateway could not pass on this ${decoder.encoding} text. Send UTF-8.`);
  }
  try {
    return decoder.decode(bytes);
  } catch {
    throw undecodable(`The body is not valid ${decoder.encoding}. Send UTF-8, or name the charset in Content-Type.`);
  }
}
