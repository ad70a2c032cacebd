import { inspect, isDeepStrictEqual } from "node:util";
import { Validator } from "@seriousme/openapi-schema-validator";
import Ajv from "ajv/dist/2020.js";
import { defineCommand, defineEntity, defineEvent, defineQuery, defineSubscriber } from "onceward";
import { testService } from "onceward/testing";
import * as z from "zod";
import { describe } from "../../infra/build/describe.ts";
import { openApiDocument } from "../../infra/openapi/document.ts";
import { parseInput } from "../../shared/execution/chain/payload.ts";
import { decodeInput } from "../../shared/http/input.ts";
import { toJsonValue } from "../../shared/values/codec/json.ts";
import { imported } from "../support/definitions.ts";
import { seeded, times } from "../support/random.ts";
import { sampler } from "./schemas.ts";

/** A value without its undefined properties, which no boundary keeps, and with its Sets and Maps in a fixed order. */
function comparable(value) {
  if (Array.isArray(value)) return value.map(comparable);
  const sorted = (members) =>
    members
      .map(comparable)
      .map((member) => inspect(member, { depth: 99, sorted: true }))
      .sort();
  if (value instanceof Set || value instanceof Map) return { [value.constructor.name]: sorted([...value]) };
  if (!value || Object.getPrototypeOf(value) !== Object.prototype) return value;
  return Object.fromEntries(
    Object.entries(value).flatMap(([key, member]) => (member === undefined ? [] : [[key, comparable(member)]])),
  );
}

const same = (a, b) => isDeepStrictEqual(comparable(a), comparable(b));
const show = (value) => inspect(value, { depth: 9, breakLength: Number.POSITIVE_INFINITY });

/** A definition for each boundary, or the error that refused it. Each handler leaves what it was given in `seen`. */
function definitionsFor(n, { schema }, given, parsed, seen) {
  const Input = z.object({ v: schema });
  const made = {};
  const refused = {};
  const define = (boundary, make) => {
    try {
      made[boundary] = make();
    } catch (error) {
      refused[boundary] = error.message;
    }
  };
  const command = (name, options) =>
    defineCommand({ name: `${name}-${n}`, allow: "signed-in", delivery: { attempts: 3 }, ...options });
  const keeping = (boundary) => ({ input: Input, handle: ({ input }) => void seen.set(boundary, input.v) });

  define("body", () => command("body", keeping("body")));
  define("deferred", () => command("deferred", { ...keeping("deferred"), mode: "deferred" }));
  define("query", () => defineQuery({ name: `query-${n}`, allow: "signed-in", output: z.void(), ...keeping("query") }));
  define("path", () => command("path", { ...keeping("path"), route: { method: "PUT", path: `/things-${n}/{v}` } }));
  define("output", () => command("output", { output: Input, handle: () => ({ v: seen.get("returned") }) }));
  define("run", () =>
    command("run", { runs: { inner: command("inner", keeping("run")) }, handle: ({ run }) => void run.inner(given) }),
  );
  define("send", () => {
    made.receiver = command("receiver", keeping("send"));
    return command("send", { sends: { it: imported(() => made.receiver) }, handle: ({ send }) => void send.it(given) });
  });
  define("event", () => {
    const it = defineEvent({ name: `event-${n}`, data: Input });
    made.subscriber = defineSubscriber({
      name: `subscriber-${n}`,
      on: [it],
      handle: ({ event }) => void seen.set("event", event.data.v),
    });
    return command("publish", { publishes: { it }, handle: ({ publish }) => publish.it(given) });
  });
  define("step", () =>
    command("step", {
      mode: "deferred",
      steps: { it: Input },
      async handle({ steps }) {
        const { v } = await steps.it.run(() => seen.set("calls", (seen.get("calls") ?? 0) + 1) && given);
        // The second delivery reads the result from the receipt.
        if (!seen.has("delivered")) throw seen.set("delivered", true) && new Error("again");
        seen.set("step", v);
      },
    }),
  );
  define("entity", () => {
    const things = defineEntity({ name: "things", schema: Input.extend({ id: z.string() }), key: ["id"] });
    const options = { uses: { things }, load: () => ({ thing: things.key(`t${n}`) }) };
    made.rewrite = command("rewrite", { ...options, handle: ({ tx, loaded }) => tx.things.put(loaded.thing) });
    made.read = command("read", { ...options, handle: ({ loaded }) => void seen.set("entity", loaded.thing.v) });
    return command("put", {
      ...options,
      mode: "deferred",
      handle: ({ tx }) => tx.things.put({ id: `t${n}`, v: parsed }),
    });
  });
  return { made, refused };
}

/**
 * Takes generated values of generated schemas across every boundary. Each must come out equal, or be refused when it is
 * defined or first written. Returns what did neither, and how many crossings ended each way.
 */
export async function crossBoundaries(seed, count) {
  const random = seeded(seed);
  const { sample, valueFor } = sampler(random);
  const cases = times(count, (n) => {
    const drawn = sample(random.below(4));
    const value = valueFor(drawn);
    const seen = new Map();
    return (
      value && { n, ...drawn, ...value, seen, ...definitionsFor(n, drawn, { v: value.value }, value.parsed, seen) }
    );
  }).filter(Boolean);
  const definitions = cases.flatMap(({ made }) => Object.values(made));
  await using service = await testService({ definitions });
  const failures = [];
  const tally = { schemas: cases.length, equal: 0, ambiguous: 0, "refused when defined": 0, "refused when written": 0 };

  const manifest = await describe(
    definitions
      .map((definition) => [`${definition.name}.ts`, async () => ({ default: definition })])
      .filter(([file]) => !/^(put|read|rewrite)-/.test(file)),
  );
  const document = openApiDocument(manifest, { title: "t", version: "1", server: "/", auth: "bearer" });
  const validity = await new Validator().validate(structuredClone(document));
  if (!validity.valid)
    failures.push(`seed ${seed}: the OpenAPI document is invalid: ${show(validity.errors).slice(0, 500)}`);
  const ajv = new Ajv({ strict: false, validateFormats: false }).addSchema(document, "api");

  for (const { n, source, schema, value, parsed, seen, made, refused, oneWay, codec, ambiguous, foreign } of cases) {
    const fail = (boundary, what) =>
      failures.push(`seed ${seed} #${n} ${boundary}: ${source} with ${show(value)}: ${what}`);
    const given = { v: value };
    const reasonOf = ({ id }) => service.logs.findLast((line) => line.id === id && line.reason)?.reason;
    for (const [boundary, message] of Object.entries(refused)) {
      tally["refused when defined"]++;
      if (!(foreign || (oneWay && boundary === "entity")) || !message.includes("#/v"))
        fail(boundary, `refused: ${message}`);
    }
    // Whether one of these is refused depends on the value, and JSON passes over a function or a symbol.
    if (foreign) continue;
    const judge = (boundary, answer, isExact = true, expected = parsed) => {
      if (seen.has(boundary) && same(seen.get(boundary), expected)) tally.equal++;
      else if (!isExact) tally.ambiguous++;
      else
        fail(
          boundary,
          seen.has(boundary)
            ? `got ${show(seen.get(boundary))}, not ${show(expected)}`
            : `${answer.status} ${reasonOf(answer)}`,
        );
    };
    const documented = (boundary, name, json) => {
      const validate = ajv.getSchema(`api#/components/schemas/${name}`);
      if (!validate(json))
        fail(boundary, `the OpenAPI document refuses ${show(json)}: ${ajv.errorsText(validate.errors)}`);
    };

    const json = toJsonValue(given, "test");
    documented("body", `Body${n}Input`, json);
    const answers = {};
    for (const boundary of ["body", "deferred"]) answers[boundary] = await service.send(made[boundary], given);
    for (const boundary of ["run", "send", "event", "step", "entity"])
      if (made[boundary]) answers[boundary] = await service.send(made[boundary], {});
    answers.query = await service.query(made.query, given);
    await service.drain();
    for (const boundary of ["body", "deferred"]) judge(boundary, answers[boundary], !ambiguous);
    for (const boundary of ["run", "send", "step"]) judge(boundary, answers[boundary]);
    // An event is parsed by its publisher and again by its subscriber, and the second time another branch may take it.
    judge("event", answers.event, !(ambiguous && /union/.test(source)));
    if (seen.get("calls") !== 1) fail("step", `called ${seen.get("calls")} times`);
    // In a query string everything is text, so more is ambiguous.
    const isPlainText =
      !ambiguous &&
      !/union|nullable|catch|preprocess|optional|default|prefault/.test(
        source.replace(/^(optional|default|prefault)/, ""),
      );
    judge("query", answers.query, isPlainText);
    if (typeof json.v !== "object" && json.v !== undefined && json.v !== "") {
      const event = { pathParameters: { v: String(json.v) } };
      await parseInput({ schema: made.path.input, json: decodeInput(made.path, event), from: "caller" }).then(
        ({ v }) => seen.set("path", v),
        () => {},
      );
      judge("path", { status: "invalid" }, isPlainText);
    }

    seen.set("returned", oneWay ? value : parsed);
    const answer = await service.send(made.output, {});
    // What a one-way schema is given is its input side, which a codec beside it would take for its decoded side.
    const isClear = !(codec && (oneWay || ambiguous)) && !(ambiguous && /union/.test(source));
    if (answer.status === "succeeded" && isClear) documented("output", `Output${n}Output`, answer.result);
    if (answer.status === "succeeded" && !oneWay) {
      await service.send(made.body, answer.result);
      seen.set("output", seen.get("body"));
    } else if (answer.status === "succeeded") seen.set("output", answer.result);
    judge("output", answer, isClear && (oneWay || !ambiguous), oneWay ? toJsonValue({ v: parsed }, "test") : parsed);

    if (!made.entity) continue;
    const put = await service.status(answers.entity);
    if (put.status === "failed") {
      tally["refused when written"]++;
      const tries = service.audit().filter(({ id, outcome }) => id === put.id && outcome === "error").length;
      if (!(ambiguous || oneWay) || !reasonOf(put).includes("#/v") || (!oneWay && !codec && tries > 1))
        fail("entity", `refused after ${tries} tries: ${reasonOf(put)}`);
      continue;
    }
    const rewritten = await service.send(made.rewrite, {});
    await service.send(made.read, {});
    if (rewritten.status !== "succeeded") fail("entity", `cannot be put back: ${reasonOf(rewritten)}`);
    // A put parses the item, and where branches overlap, an earlier one may take what a later one made.
    const isStable = codec
      ? !ambiguous && !oneWay
      : same(z.safeParse(z.object({ v: schema }), { v: parsed }).data?.v, parsed);
    judge("entity", put, isStable);
  }
  return { failures, tally };
}
