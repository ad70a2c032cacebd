import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { decodeBody } from "../../shared/http/body.ts";
import { parseCorrelationId, parseDeliverAt, parseIdempotencyKey, parseWait } from "../../shared/http/headers.ts";
import { parseQueryString } from "../../shared/http/input.ts";
import { envelopeOf, eventIn } from "../../shared/receipts/envelope.ts";
import { fromAttribute, toAttribute } from "../../shared/store/attributes.ts";
import { decodeCursor, encodeCursor } from "../../shared/store/entities/cursor.ts";
import { partitionKey, sortKey } from "../../shared/store/entities/keys.ts";
import { ALL_SHARDS, shardOf } from "../../shared/store/shards.ts";
import { toQueryString } from "../../shared/values/codec/query-string.ts";
import { digest, newCorrelationId, timeInCorrelationId } from "../../shared/values/ids.ts";
import { fromJson, isExactNumber, parseStrictJson } from "../../shared/values/json-parser.ts";
import { canonicalJson, pointerTo } from "../../shared/values/json-value.ts";
import { Refusal } from "../../shared/values/problem.ts";
import { Secrets } from "../../shared/values/secrets/secrets.ts";
import { parseTime } from "../../shared/values/time.ts";
import { times } from "../support/random.ts";
import { tally } from "../support/shop.ts";

fc.configureGlobal({ seed: 20_261_220, numRuns: 500 });
const holds = (...parts) => fc.assert(fc.property(...parts));

const awkward = fc.constantFrom(
  "#",
  "%",
  "23",
  "25",
  "h",
  '"',
  "\\",
  ",",
  " ",
  "\0",
  "\uffff",
  "\n",
  "😀",
  "&",
  "=",
  "+",
  "~",
  "/",
  "a",
  "__proto__",
);
const text = fc.oneof(fc.string({ unit: awkward, maxLength: 5 }), fc.string({ unit: "binary" }));
const { json } = fc.letrec((tie) => ({
  json: fc.oneof(
    { maxDepth: 4 },
    fc.oneof(text, fc.maxSafeInteger(), fc.double({ min: 1e-9, max: 1e9, noNaN: true }), fc.constantFrom(null, true)),
    fc.array(tie("json")),
    fc.array(fc.tuple(text, tie("json"))).map(Object.fromEntries),
  ),
}));

/** The value, or the refusal. Any other error fails the test. */
function attempt(work) {
  try {
    return work();
  } catch (error) {
    if (error instanceof Refusal) return error;
    throw error;
  }
}

describe("JSON", () => {
  test("whatever JSON.stringify writes is read back", async () => {
    await holds(
      json,
      fc.nat(4),
      (value, indent) =>
        JSON.stringify(parseStrictJson(JSON.stringify(value, undefined, indent))) === JSON.stringify(value),
    );
  });

  test("damaged text is called malformed only if it is, and accepted only if it is not", async () => {
    await holds(
      json,
      fc.nat(),
      fc.nat(3),
      fc.constantFrom("", ...'{}[],:"\\-.e0 \t\n'),
      (value, position, cut, insert) => {
        const whole = JSON.stringify(value);
        const damaged = whole.slice(0, position % whole.length) + insert + whole.slice((position % whole.length) + cut);
        const result = attempt(() => parseStrictJson(damaged));
        if (!(result instanceof Refusal)) expect(() => JSON.parse(damaged)).not.toThrow();
        else if (result.problem.code === "malformed-json") expect(() => JSON.parse(damaged)).toThrow();
      },
    );
  });

  test("any bytes give a value or a refusal", async () => {
    await holds(fc.uint8Array({ maxLength: 12 }), fc.constantFrom(undefined, "gzip", "br"), (bytes, coding) => {
      const result = attempt(() =>
        decodeBody({
          body: Buffer.from(bytes).toString("base64"),
          isBase64Encoded: true,
          headers: { "content-encoding": coding },
        }),
      );
      return result !== undefined;
    });
  });

  test("an escaped property name is not mistaken for an earlier one that holds a backslash", () => {
    for (const parse of [parseStrictJson, fromJson]) {
      const names = ['{"x":1,"\\\\":0}', '{"x":1,"\\n":0}', '{"x":1,"\\u00e9":0}'].map(
        (text) => Object.keys(parse(text))[1],
      );
      expect(names).toEqual(["\\", "\n", "é"]);
    }
  });

  test("an integer is accepted exactly when it is safe", async () => {
    await holds(
      fc.bigInt(-(2n ** 55n), 2n ** 55n),
      (integer) => isExactNumber(String(integer)) === Number.isSafeInteger(Number(integer)),
    );
    expect(
      ["1e400", "1e-400", "9007199254740993.0", "5.0", "1e21", "0.30000000000000004", "0e5"].map(isExactNumber),
    ).toEqual([false, false, false, true, true, true, true]);
  });

  test("a pointer gives back its path", async () => {
    const unescaped = (part) => decodeURIComponent(part).replaceAll("~1", "/").replaceAll("~0", "~");
    await holds(
      fc.array(text),
      (path) => void expect(pointerTo(path).split("/").slice(1).map(unescaped)).toEqual(path),
    );
  });
});

describe("fingerprints and ids", () => {
  const reversed = (value) =>
    Array.isArray(value)
      ? value.map(reversed)
      : value && typeof value === "object"
        ? Object.fromEntries(
            Object.entries(value)
              .reverse()
              .map(([key, member]) => [key, reversed(member)]),
          )
        : value;

  test("key order makes no difference, and nothing else is lost", async () => {
    await holds(json, (value) => {
      expect(canonicalJson(reversed(value))).toBe(canonicalJson(value));
      expect(fromJson(canonicalJson(value))).toEqual(value);
    });
  });

  test("the same text cut in two places gives two digests and two keys", async () => {
    await holds(text, awkward, text, (left, middle, right) => {
      expect(digest(left + middle, right)).not.toBe(digest(left, middle + right));
      expect(partitionKey(left + middle, [right])).not.toBe(partitionKey(left, [middle + right]));
    });
  });

  test("a key gives back its parts", async () => {
    await holds(text, fc.array(text, { minLength: 1, maxLength: 3 }), (tenant, values) => {
      expect(partitionKey(tenant, values).split("#").map(decodeURIComponent)).toEqual([tenant, ...values]);
    });
  });

  test("sort keys order numbers as numbers", async () => {
    const number = fc.double({ noNaN: true, noDefaultInfinity: true });
    await holds(number, number, (a, b) => a < b === sortKey(a) < sortKey(b));
  });

  test("a correlation id holds its time, and ids spread evenly over the shards", async () => {
    await holds(fc.integer({ min: 0, max: 2 ** 47 }), (time) => timeInCorrelationId(newCorrelationId(time)) === time);
    const counts = tally(times(32_000, (n) => shardOf(`restock.${digest(String(n))}`)));
    expect([Object.keys(counts).length, Math.max(...Object.values(counts)) < 1200]).toEqual([ALL_SHARDS.length, true]);
  });
});

describe("headers and query strings", () => {
  test("a quoted key means its text, and any header gives a key or a refusal", async () => {
    await holds(
      text.filter((key) => key !== ""),
      (key) => parseIdempotencyKey(`"${key.replace(/["\\]/g, "\\$&")}"`) === key,
    );
    await holds(text, (header) => attempt(() => parseIdempotencyKey(header)) !== "");
  });

  test("a correlation id that is kept is fit for a header", async () => {
    await holds(text, (header) => {
      const id = attempt(() => parseCorrelationId(header));
      return typeof id !== "string" || new Headers({ id }).get("id") === id;
    });
  });

  test("a time means the same in every zone, and is never rounded early", async () => {
    await holds(fc.integer({ min: 0, max: 4e12 }), fc.integer({ min: -1439, max: 1439 }), (time, minutes) => {
      const zone = `${minutes < 0 ? "-" : "+"}${new Date(Math.abs(minutes) * 60_000).toISOString().slice(11, 16)}`;
      return parseTime(new Date(time + minutes * 60_000).toISOString().replace("Z", zone)) === time;
    });
    expect(parseDeliverAt("1970-01-01T00:00:01.0001Z", 0)).toBe(1001);
    await holds(text, (header) => attempt(() => parseDeliverAt(header, 0)) instanceof Refusal);
  });

  test("wait is found among other preferences, and nowhere else", async () => {
    await holds(
      fc.nat(999),
      fc.shuffledSubarray(["respond-async", "return=minimal", "nowait=1"]),
      fc.nat(3),
      (seconds, others, position) => {
        expect([
          parseWait(others.toSpliced(position, 0, `Wait=${seconds}`).join(", ")),
          parseWait(others.join()),
        ]).toEqual([seconds, undefined]);
      },
    );
  });

  test("a query string gives back its fields", async () => {
    await holds(
      fc.uniqueArray(fc.tuple(text, fc.array(text, { minLength: 1 })), { selector: ([name]) => name }),
      (fields) => {
        expect(parseQueryString(toQueryString(Object.fromEntries(fields)))).toEqual(new Map(fields));
      },
    );
  });
});

test("a cursor gives back its position, in its own list only", async () => {
  await holds(text, text, text, fc.nat(), (scope, sort, key, position) => {
    const cursor = encodeCursor(scope, { sort, key });
    expect(decodeCursor(scope, cursor)).toEqual({ sort, key });
    expect(attempt(() => decodeCursor(`${scope}x`, cursor))).toBeInstanceOf(Refusal);
    expect(attempt(() => decodeCursor(scope, cursor.slice(0, position % cursor.length)))).toBeInstanceOf(Refusal);
  });
});

test("an envelope gives back its event, and holds no character that SQS refuses", async () => {
  await holds(json, text, (data, tenant) => {
    const event = {
      id: "e.x",
      lineage: ["e"],
      versions: [1],
      acceptedAt: 5,
      tenant,
      caller: { id: tenant },
      correlationId: "c",
      input: JSON.stringify(data),
    };
    const envelope = envelopeOf(event);
    expect(envelope).toMatch(/^[\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]*$/u);
    expect(eventIn(fromJson(envelope))).toMatchObject(event);
  });
});

test("attributes give back their value", async () => {
  await holds(json, (value) => {
    try {
      return JSON.stringify(fromAttribute(toAttribute(value))) === JSON.stringify(value);
    } catch (error) {
      return /name is empty|beyond the range/.test(error.message);
    }
  });
});

test("scrubbed text holds no secret", async () => {
  await holds(
    fc.array(text),
    fc.array(
      text.filter((secret) => secret.length > 2),
      { minLength: 1, maxLength: 3 },
    ),
    (parts, secrets) => {
      const known = new Secrets();
      known.add(secrets, "pin");
      const pieces = known.scrub(parts.join(secrets[0])).split("[redacted]");
      return pieces.every((piece) => secrets.every((secret) => !piece.includes(secret)));
    },
  );
});
