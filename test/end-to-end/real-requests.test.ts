import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { until } from "../support/service.ts";
import { useService } from "../support/use-service.ts";

const service = await useService("lab");
const caller = await service.as({ scopes: ["lab/read", "lab/write"] });
const NOTE = { id: "n", text: "Café crème, 5 €" };
const TEXT = JSON.stringify(NOTE, undefined, 2);
const JSON_TYPE = { "content-type": "application/json" };
const utf16be = (text) => Buffer.from(text, "utf16le").swap16();
const cp1252 = Buffer.from(TEXT.replace("€", "\x80"), "latin1");
const post = (body, headers = JSON_TYPE, name = "echo") =>
  caller.call("POST", `/commands/${name}`, { body: Buffer.from(body), headers });
const nested = (levels) => `{"id":"n","data":${'{"a":'.repeat(levels - 1)}1${"}".repeat(levels - 1)}}`;
const ofSize = (bytes) => `{"id":"n","text":"${"x".repeat(bytes - 20)}"}`;

describe("a body gives the same result as a clean one", () => {
  test.each([
    ["with a byte-order mark", `\ufeff${TEXT}`, JSON_TYPE],
    ["in UTF-16LE with a mark", Buffer.from(`\ufeff${TEXT}`, "utf16le"), JSON_TYPE],
    [
      "in UTF-16BE with a mark, though declared as UTF-8",
      utf16be(`\ufeff${TEXT}`),
      { "content-type": "application/json; charset=utf-8" },
    ],
    ["in UTF-16LE with no mark", Buffer.from(TEXT, "utf16le"), JSON_TYPE],
    ["in UTF-16BE with no mark", utf16be(TEXT), { "content-type": "application/json;charset=UTF-16" }],
    ["in a declared legacy charset", cp1252, { "content-type": 'Application/JSON; Charset="Windows-1252"' }],
    ["gzipped", gzipSync(TEXT), { ...JSON_TYPE, "content-encoding": "gzip" }],
    ["gzipped without saying so", gzipSync(TEXT), JSON_TYPE],
    ["deflated", deflateSync(TEXT), { ...JSON_TYPE, "content-encoding": "deflate" }],
    ["in brotli", brotliCompressSync(TEXT), { "content-encoding": "br" }],
    ["with CRLF", `${TEXT.replaceAll("\n", "\r\n")}\r\n`, JSON_TYPE],
    ["with no content type, so in base64", TEXT, {}],
    ["with curl's default content type", TEXT, { "content-type": "application/x-www-form-urlencoded" }],
    ["as application/*+json", TEXT, { "content-type": "application/vnd.lab.v2+json" }],
  ])("%s", async (_how, body, headers) => {
    const answer = await post(body, { ...headers, "idempotency-key": "the same every time" });
    expect([answer.status, answer.body]).toEqual([200, NOTE]);
  });
});

describe("a problem names the cause", () => {
  test.each([
    ["bytes that are not UTF-8", cp1252, JSON_TYPE, 400, "undecodable-body", /not valid utf-8/],
    [
      "high bytes declared as ASCII",
      cp1252,
      { "content-type": "application/json; charset=us-ascii" },
      400,
      "undecodable-body",
      /not valid/,
    ],
    ["UTF-16 cut short", Buffer.from(TEXT, "utf16le").subarray(0, -1), JSON_TYPE, 400, "undecodable-body", /utf-16le/],
    [
      "an unknown charset",
      TEXT,
      { "content-type": "application/json; charset=klingon" },
      415,
      "unsupported-media-type",
      /charset/,
    ],
    ["UTF-32", Buffer.from([0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0]), JSON_TYPE, 415, "unsupported-media-type", /UTF-32/],
    ["a broken gzip", gzipSync(TEXT).subarray(0, 30), { "content-encoding": "gzip" }, 400, "undecodable-body", /gzip/],
    [
      "an unknown content coding",
      TEXT,
      { "content-encoding": "constructor" },
      415,
      "unsupported-media-type",
      /Content-Encoding/,
    ],
    ["another media type", TEXT, { "content-type": "text/plain" }, 415, "unsupported-media-type", /must be JSON/],
    [
      "a real form",
      "id=n&text=x",
      { "content-type": "application/x-www-form-urlencoded" },
      415,
      "unsupported-media-type",
      /form/,
    ],
    ["malformed JSON", '{\n  "id": "n",\n}', JSON_TYPE, 400, "malformed-json", /line 3, column 1 \(position 15\)/],
    ["a number as a string", '{"id":"n","count":"5"}', JSON_TYPE, 400, "invalid-input", /#\/count.*without quotes/],
    [
      "an integer too large to hold",
      '{"id":"n","data":{"big":[9007199254740993]}}',
      JSON_TYPE,
      400,
      "invalid-input",
      /#\/data\/big\/0.*exactly/,
    ],
    [
      "a fraction that would round to an integer",
      '{"id":"n","count":1.0000000000000000001}',
      JSON_TYPE,
      400,
      "invalid-input",
      /#\/count.*exactly/,
    ],
    [
      "a repeated property",
      '{"id":"n","count":1,"c\\u006funt":2}',
      JSON_TYPE,
      400,
      "invalid-input",
      /#\/count.*more than once/,
    ],
    ["a misspelled field", '{"id":"n","cuont":1}', JSON_TYPE, 400, "invalid-input", /#\/cuont.*Did you mean \\"count/],
    ["half a surrogate pair", '{"id":"\\ud83d"}', JSON_TYPE, 400, "invalid-input", /#\/id.*surrogate/],
    [
      "an undeclared __proto__",
      '{"id":"n","__proto__":{"count":1}}',
      JSON_TYPE,
      400,
      "invalid-input",
      /"#\/__proto__"/,
    ],
    ["JSON that is not an object", "null", JSON_TYPE, 400, "invalid-input", /expected object/],
    ["one byte over 256 KiB", ofSize(256 * 1024 + 1), JSON_TYPE, 413, "body-too-large", /256 KiB/],
    [
      "a gzip that expands to 200 MB",
      gzipSync(Buffer.alloc(200e6, " ")),
      { "content-encoding": "gzip" },
      413,
      "body-too-large",
      /256 KiB/,
    ],
    ["33 levels", nested(33), JSON_TYPE, 400, "too-deep", /32 levels/],
    ["200,000 levels", "[".repeat(200_000), JSON_TYPE, 400, "too-deep", /32 levels/],
    [
      "a correlation id that no header could carry back",
      TEXT,
      { ...JSON_TYPE, "correlation-id": "x".repeat(300) },
      400,
      "invalid-correlation-id",
      /256/,
    ],
  ])("for %s", async (_what, body, headers, status, code, cause) => {
    const answer = await post(body, headers);
    expect(answer.body).toMatchObject({ status, code });
    expect(answer.text).toMatch(cause);
    expect([answer.headers.has("command-id"), answer.headers.has("correlation-id")]).toEqual([true, true]);
  });

  test.each([
    ["id=a&id=b", /more than once/],
    ["id=%E9", /percent-encoded/],
    ["idd=a", /Did you mean/],
  ])("for the query string %s", async (search, cause) => {
    const answer = await caller.call("GET", `/queries/get-note?${search}`);
    expect([answer.status, answer.text]).toEqual([400, expect.stringMatching(cause)]);
  });
});

test.each(["echo", "echo-later"])("%s takes a body at the limits of size and nesting", async (name) => {
  const wait = { ...JSON_TYPE, prefer: "wait=9" };
  expect((await post(nested(32), wait, name)).body).toEqual(JSON.parse(nested(32)));
  // An event has to fit in SNS with its envelope.
  const body = ofSize(name === "echo" ? 256 * 1024 : 250 * 1024);
  expect((await post(body, wait, name)).text).toBe(body);
});

test("a command that needs no input takes an empty body, and nothing else", async () => {
  const statuses = [
    await caller.call("POST", "/commands/nudge"),
    await post(" \r\n", JSON_TYPE, "nudge"),
    await post("{}", JSON_TYPE, "nudge"),
    await post('{"a":1}', JSON_TYPE, "nudge"),
  ];
  expect(statuses.map(({ status }) => status)).toEqual([204, 204, 204, 400]);
});

test("path values are decoded once, and coerced by the schema", async () => {
  expect((await caller.call("PATCH", `/notes/${encodeURIComponent("a/b %41+é")}/7`)).body).toEqual({
    id: "a/b %41+é",
    count: 7,
  });
});

test("any text, and a property named __proto__, round-trips through a deferred command, an event and an entity", async () => {
  const text = "é😀\u0000\uffff\ufffe\ufeff \"'`\\ \r\n\u2028 <b>&amp; %41 #:a $1";
  const body = `{"id":${JSON.stringify(text)},"text":${JSON.stringify(text)},"data":{"__proto__":{"admin":true},"list":[{"__proto__":null}],${JSON.stringify(text)}:1}}`;
  const done = await caller.final(await post(body, JSON_TYPE, "echo-later"));
  const stored = await until(async () => {
    const answer = await caller.query("get-note", { id: text });
    return answer.status === 200 && answer.body;
  });
  const entries = (note) => [
    note.id,
    note.text,
    Object.entries(note.data)
      .map((entry) => JSON.stringify(entry))
      .sort(),
  ];
  expect([entries(done.result), entries(stored)]).toEqual([entries(JSON.parse(body)), entries(JSON.parse(body))]);
});

test("a key that is longer than DynamoDB's limit, or empty, still names its own item", async () => {
  const ids = ["", "x".repeat(3000), `${"x".repeat(3000)}y`];
  for (const round of [1, 2])
    for (const id of ids) expect((await caller.send("bump", { id })).body).toEqual({ value: round });
});
