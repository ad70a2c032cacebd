import { sensitive } from "onceward";
import * as z from "zod";
import * as mini from "zod/mini";
import { times } from "../support/random.ts";

// Generates schemas from every kind of type and wrapper that zod has, each with a way to draw values for it.
// A sample is { source, schema, draw, wire }, where `draw` gives a value of the schema's input type and `wire` lists the
// kinds of JSON that stand for it. These flags are inherited from its parts:
//   oneWay     it has a transform, so its output cannot be parsed again
//   codec      it has a codec
//   ambiguous  JSON alone cannot say which value was meant
//   foreign    it has a type that no boundary carries

class Money {
  #cents;
  constructor(cents) {
    this.#cents = cents;
    this.shown = `${cents}c`;
  }
  get cents() {
    return this.#cents;
  }
}

const TEXTS = [
  "a",
  "",
  " Kim@Example.com ",
  "007",
  "true",
  "null",
  "[]",
  "é😀",
  "a&b=c+d#%",
  '"\\\n',
  "2030-01-31T09:00:00.000Z",
  "12",
];
const NAMES = ["a", "b", "id", "naïve", "two words", "length", "type", "0", "n:json", "_onceward:d"];
const ANY = ["string", "number", "boolean", "null", "array", "object"];
const FLAGS = ["oneWay", "codec", "ambiguous", "foreign"];

export function sampler(random, { secrets = false } = {}) {
  const { pick, below, chance } = random;
  /** While a secret is drawn, every leaf is one of a kind, and its spellings are kept here. */
  let planted;
  let planting = false;
  const plant = (value, ...spellings) => planted.push(...spellings) && value;
  const unique = () => 100_000_000 + below(899_999_999);
  const text = () => (planting ? ((value) => plant(value, value))(`s3cret${unique()}`) : pick(TEXTS));
  const int = () => (planting ? ((value) => plant(value, String(value)))(unique()) : pick([0, 1, -7, 42, 2 ** 53 - 1]));
  const date = () => {
    const value = new Date(planting ? unique() * 1001 : pick([0, 1_893_456_000_123, -1e12, 8e15]));
    return planting ? plant(value, value.toISOString()) : value;
  };
  const recentDate = () => (planting ? date() : new Date(below(2e12)));
  const big = () => (planting ? BigInt(int()) : pick([0n, -5n, 2n ** 53n + 1n, -(10n ** 37n), 10n ** 40n]));
  const bytes = () => {
    const value = planting ? Buffer.from(`b${unique()}x`) : Buffer.from(times(below(5), () => below(256)));
    return planting ? plant(value, value.toString("base64"), value.join()) : value;
  };
  const some = (draw) => times(below(3), draw);
  const json = () => pick([text, int, () => null, () => [text()], () => ({ k: int() })])();
  const leaf = (source, schema, wire, draw, flags) => ({ source, schema, wire: [wire].flat(), draw, ...flags });
  const codec = (from, to, decode, encode) => z.codec(from, to, { decode, encode });

  const leaves = [
    () => leaf("string", z.string(), "string", text),
    () => leaf("mini.string", mini.string(), "string", text),
    () => leaf("string.trim.lower", z.string().trim().toLowerCase(), "string", text),
    () => leaf("email", z.email(), "string", () => "kim@example.com"),
    () => leaf("uuid", z.uuid(), "string", () => "00000000-0000-4000-8000-000000000000"),
    () => leaf("iso.datetime", z.iso.datetime(), "string", () => recentDate().toISOString()),
    () => leaf("templateLiteral", z.templateLiteral([z.int(), "px"]), "string", () => `${int()}px`),
    () => leaf("number", z.number(), "number", () => (planting ? int() : pick([0.1, -2.5, 1e21, 1e-7, 3]))),
    () => leaf("int", z.int(), "number", int),
    () => leaf("coerce.number", z.coerce.number(), "number", int),
    () => leaf("boolean", z.boolean(), "boolean", () => chance(0.5)),
    () => leaf("coerce.boolean", z.coerce.boolean(), "boolean", () => chance(0.5)),
    () => leaf("bigint", z.bigint(), ["string", "number"], big),
    () => leaf("int64", z.int64(), ["string", "number"], () => BigInt(int())),
    () => leaf("date", z.date(), "string", date),
    () => leaf("coerce.date", z.coerce.date(), "string", date),
    () => leaf("instanceof(Date)", z.instanceof(Date), "string", date),
    () => leaf("instanceof(Buffer)", z.instanceof(Buffer), ["string", "object"], bytes),
    () =>
      leaf(
        "instanceof(Uint8Array)",
        z.instanceof(Uint8Array).refine((value) => value.length < 99),
        ["string", "object"],
        () => new Uint8Array(bytes()),
      ),
    () => leaf("null", z.null(), "null", () => null),
    () => leaf("undefined", z.undefined(), "null", () => undefined),
    () => leaf("void", z.void(), "null", () => undefined),
    () => leaf("literal", z.literal(["on", 2, true]), ["string", "number", "boolean"], () => pick(["on", 2, true])),
    () => leaf("literal(5n)", z.literal(5n), ["string", "number"], () => 5n),
    () => leaf("enum", z.enum(["red", "green"]), "string", () => pick(["red", "green"])),
    () => leaf("enum(numbers)", z.enum({ low: 1, high: 9 }), "number", () => pick([1, 9])),
    () => leaf("json", z.json(), ANY, json, { ambiguous: true }),
    () =>
      leaf("unknown", pick([z.unknown(), z.any(), z.custom()]), ANY, pick([json, date, big, () => new Set([text()])]), {
        ambiguous: true,
      }),
    () => leaf("stringbool", z.stringbool(), "string", () => pick(["true", "false"]), { codec: true }),
    () =>
      leaf(
        "codec(iso, date)",
        codec(
          z.iso.datetime(),
          z.date(),
          (v) => new Date(v),
          (v) => v.toISOString(),
        ),
        "string",
        () => recentDate().toISOString(),
        { codec: true },
      ),
    () =>
      leaf(
        "codec(5, 500)",
        codec(
          z.number(),
          z.number(),
          (v) => v * 100,
          (v) => v / 100,
        ),
        "number",
        () => below(1000),
        { codec: true },
      ),
    () =>
      leaf(
        "codec(int, Money)",
        codec(
          z.int(),
          z.instanceof(Money),
          (v) => new Money(v),
          (v) => v.cents,
        ),
        "number",
        int,
        { codec: true },
      ),
    () =>
      leaf(
        "codec(date, int)",
        codec(z.date(), z.int(), Number, (v) => new Date(v)),
        "string",
        date,
        { codec: true },
      ),
    () => leaf("string.pipe(email)", z.string().pipe(z.email()), "string", () => "kim@example.com"),
    () =>
      leaf(
        "preprocess(boolean)",
        z.preprocess((v) => v === true || v === "true", z.boolean()),
        ANY,
        () => chance(0.5),
        { oneWay: true },
      ),
    () => leaf("success", z.success(z.string()), "string", text, { oneWay: true }),
  ];
  const foreigners = [
    () => leaf("symbol", z.symbol(), [], () => Symbol("s"), { foreign: true }),
    () => leaf("function", z.function(), [], () => () => {}, { foreign: true }),
    () => leaf("nan", z.nan(), [], () => Number.NaN, { foreign: true }),
    () => leaf("file", z.file(), [], () => new File([], "f"), { foreign: true }),
    () => leaf("instanceof(RegExp)", z.instanceof(RegExp), [], () => /a/, { foreign: true }),
  ];

  const from = (parts, source, schema, wire, draw, flags = {}) => ({
    ...Object.fromEntries(FLAGS.map((flag) => [flag, flags[flag] || parts.some((part) => part[flag])])),
    ...{ source, schema, wire: [wire].flat(), draw },
  });
  const overlap = (a, b) => a.wire.some((kind) => b.wire.includes(kind));
  const NULL = { wire: ["null"] };
  const list = (parts) => parts.map(({ source }) => source).join(", ");
  /** Defaults are drawn once, and are no secret. */
  const fixed = (inner) => {
    [planted, planting] = [[], false];
    return inner.draw();
  };
  const orAbsent = (inner, source, schema) =>
    from([inner], source, schema, [...inner.wire, "null"], () => (chance(0.4) ? undefined : inner.draw()), {
      ambiguous: overlap(inner, NULL),
    });

  /** An undefined property is one that is not there. */
  const defined = (record) => Object.fromEntries(Object.entries(record).filter(([, value]) => value !== undefined));

  const object = (
    depth,
    make = pick([z.object, z.strictObject, z.looseObject, mini.object]),
    tag = {},
    names = random.shuffle(NAMES),
  ) => {
    const fields = names.slice(0, 1 + below(3)).map((name) => [name, sample(depth)]);
    const literals = Object.entries(tag).map(([name, value]) => [name, z.literal(value)]);
    const schema = make(Object.fromEntries([...fields.map(([name, field]) => [name, field.schema]), ...literals]));
    const source = `{ ${[...fields.map(([name, field]) => `${name}: ${field.source}`), ...Object.values(tag)].join(", ")} }`;
    const draw = () => ({ ...Object.fromEntries(fields.map(([name, field]) => [name, field.draw()])), ...tag });
    return from(
      fields.map(([, field]) => field),
      source,
      schema,
      "object",
      draw,
    );
  };
  const wrapping = (make) => (depth) => make(sample(depth));
  const composites = [
    object,
    object,
    wrapping((inner) => orAbsent(inner, `optional(${inner.source})`, z.optional(inner.schema))),
    wrapping((inner) =>
      from(
        [inner],
        `nonoptional(${inner.source})`,
        z.nonoptional(z.optional(inner.schema)),
        inner.wire,
        // Coercion would make a value of null, which is no part of the field's type.
        () =>
          inner.draw() ??
          times(inner.source.includes("coerce") ? 20 : 0, () => inner.draw()).find((each) => each !== undefined) ??
          null,
      ),
    ),
    wrapping((inner) =>
      from([inner], `exactOptional(${inner.source})`, z.exactOptional(inner.schema), inner.wire, inner.draw),
    ),
    wrapping((inner) =>
      from(
        [inner],
        `nullable(${inner.source})`,
        z.nullable(inner.schema),
        [...inner.wire, "null"],
        () => (chance(0.4) ? null : inner.draw()),
        { ambiguous: overlap(inner, NULL) },
      ),
    ),
    wrapping((inner) =>
      orAbsent(
        inner,
        `default(${inner.source})`,
        z._default(inner.schema, z.safeParse(inner.schema, fixed(inner)).data),
      ),
    ),
    wrapping((inner) => orAbsent(inner, `prefault(${inner.source})`, z.prefault(inner.schema, fixed(inner)))),
    wrapping((inner) =>
      from(
        [inner],
        `catch(${inner.source})`,
        z.catch(inner.schema, z.safeParse(inner.schema, fixed(inner)).data),
        ANY,
        inner.draw,
        { ambiguous: overlap(inner, NULL) },
      ),
    ),
    wrapping((inner) =>
      from(
        [inner],
        `readonly(${inner.source})`,
        inner.source.match(/Buffer|Uint8|unknown/) ? inner.schema : z.readonly(inner.schema),
        inner.wire,
        inner.draw,
      ),
    ),
    wrapping((inner) =>
      from(
        [inner],
        `lazy(${inner.source})`,
        z.lazy(() => inner.schema),
        inner.wire,
        inner.draw,
      ),
    ),
    wrapping((inner) =>
      from(
        [inner],
        `refine(${inner.source})`,
        inner.schema.check(z.refine(() => true)).brand("B"),
        inner.wire,
        inner.draw,
      ),
    ),
    wrapping((inner) =>
      from(
        [inner],
        `named(${inner.source})`,
        z.lazy(() => inner.schema).meta({ id: pick(["a/b c", "Thing", "~é"]) }),
        inner.wire,
        inner.draw,
      ),
    ),
    wrapping((inner) =>
      from(
        [inner],
        `transform(${inner.source})`,
        z.pipe(
          inner.schema,
          z.transform((value) => ({ value })),
        ),
        inner.wire,
        inner.draw,
        { oneWay: true },
      ),
    ),
    wrapping((inner) =>
      from([inner], `array(${inner.source})`, z.array(inner.schema), "array", () => some(inner.draw)),
    ),
    wrapping((inner) =>
      from([inner], `set(${inner.source})`, z.set(inner.schema), "array", () => new Set(some(inner.draw))),
    ),
    wrapping((inner) =>
      from([inner], `record(${inner.source})`, z.record(z.string(), inner.schema), "object", () =>
        defined(Object.fromEntries(some(() => [pick([...NAMES, "constructor"]), inner.draw()]))),
      ),
    ),
    wrapping((inner) =>
      from([inner], `enumRecord(${inner.source})`, z.record(z.enum(["x", "y"]), inner.schema), "object", () => ({
        x: inner.draw(),
        y: inner.draw(),
      })),
    ),
    wrapping((inner) =>
      from([inner], `partialRecord(${inner.source})`, z.partialRecord(z.enum(["x", "y"]), inner.schema), "object", () =>
        defined({ y: inner.draw() }),
      ),
    ),
    wrapping((inner) =>
      from([inner], `catchall(${inner.source})`, z.object({}).catchall(inner.schema), "object", () =>
        defined({ extra: inner.draw() }),
      ),
    ),
    wrapping((inner) => {
      const Tree = z.object({
        value: inner.schema,
        get children() {
          return z.array(Tree);
        },
      });
      const draw = (depth = 0) => ({ value: inner.draw(), children: depth > 1 ? [] : some(() => draw(depth + 1)) });
      return from([inner], `tree(${inner.source})`, Tree, "object", () => draw());
    }),
    (depth) => {
      const [key, value] = [chance(0.5) ? leaves[0]() : sample(0), sample(depth)];
      return from(
        [key, value],
        `map(${list([key, value])})`,
        z.map(key.schema, value.schema),
        ["array", "object"],
        () => new Map(some(() => [key.draw(), value.draw()])),
      );
    },
    (depth) => {
      const [first, second, rest] = times(3, () => sample(depth));
      if (chance(0.5))
        return from(
          [first, second],
          `[${list([first, second])}]`,
          z.tuple([first.schema, second.schema]),
          "array",
          () => [first.draw(), second.draw()],
        );
      return from([first, rest], `[${list([first, rest])}...]`, z.tuple([first.schema], rest.schema), "array", () => [
        first.draw(),
        ...some(rest.draw),
      ]);
    },
    (depth) => {
      const options = times(2, () => sample(depth));
      const ambiguous = overlap(...options);
      const make = ambiguous ? z.union : pick([z.union, z.xor]);
      return from(
        options,
        `union(${list(options)})`,
        make(options.map(({ schema }) => schema)),
        options.flatMap(({ wire }) => wire),
        () => pick(options).draw(),
        { ambiguous },
      );
    },
    (depth) => {
      const options = ["card", "cash"].map((kind) => object(depth, z.object, { kind }, ["a", "b"]));
      const schemas = options.map(({ schema }) => schema);
      return from(
        options,
        `tagged(${list(options)})`,
        chance(0.5) ? z.union(schemas) : z.discriminatedUnion("kind", schemas),
        "object",
        () => pick(options).draw(),
      );
    },
    (depth) => {
      const sides = [
        ["a", "b"],
        ["c", "d"],
      ].map((names) => object(depth, z.object, {}, names));
      return from(sides, `both(${list(sides)})`, z.intersection(sides[0].schema, sides[1].schema), "object", () => ({
        ...sides[0].draw(),
        ...sides[1].draw(),
      }));
    },
  ];

  /** The ways in which people make one schema from another. */
  const DERIVED = {
    "": (marked) => marked,
    ".partial()": (marked) => marked.partial(),
    ".extend()": (marked) => marked.extend({ more: z.string().optional() }),
    ".shape": (marked) => z.object({ ...marked.shape }),
    ".merge()": (marked) => z.object({}).merge(marked),
    ".omit()": (marked) => marked.extend({ more: z.null() }).omit({ more: true }),
    ".describe()": (marked) => marked.describe("d"),
    ".optional().unwrap()": (marked) => sensitive(marked.optional()).unwrap(),
  };
  const secret = (depth) => {
    const [inner, how] = chance(0.5) ? [object(depth, z.object), pick(Object.keys(DERIVED))] : [sample(depth), ""];
    const draw = () => {
      const was = planting;
      planting = true;
      const value = inner.draw();
      planting = was;
      return value;
    };
    return from([inner], `sensitive(${inner.source})${how}`, DERIVED[how](sensitive(inner.schema)), inner.wire, draw);
  };

  function sample(depth) {
    if (secrets && chance(0.25)) return secret(Math.max(0, depth - 1));
    if (depth > 0 && chance(0.75)) return pick(composites)(depth - 1);
    return pick(!secrets && chance(0.02) ? foreigners : leaves)();
  }

  return {
    sample,
    /** A value that the schema takes, with the spellings of the secrets in it; nothing if several draws give none. */
    valueFor({ schema, draw }) {
      for (let tries = 0; tries < 5; tries++) {
        [planted, planting] = [[], false];
        const value = draw();
        const parsed = z.safeParse(z.object({ v: schema }), { v: value });
        if (parsed.success) return { value, parsed: parsed.data.v, planted };
      }
    },
  };
}
