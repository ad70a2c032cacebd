import { inspect } from "node:util";
import { defineCommand, defineEvent, defineSubscriber, Unavailable } from "onceward";
import { testService } from "onceward/testing";
import * as z from "zod";
import { imported } from "../support/definitions.ts";
import { seeded, times } from "../support/random.ts";
import { sampler } from "./schemas.ts";

const ENDINGS = ["succeed", "reject", "throw", "unavailable"];
const printed = (value) => inspect(value, { depth: 99, maxStringLength: null, breakLength: Number.POSITIVE_INFINITY });

/** Logs, throws and passes on everything that it is given, to receivers that mark nothing. */
function careless(n, schema, ending) {
  const command = (name, options) =>
    defineCommand({ name: `${name}-${n}`, allow: "signed-in", delivery: { attempts: 1 }, ...options });
  const spill = (value, log) => {
    log(`got ${printed(value)}`, { value, error: new Error("no", { cause: printed(value) }) });
    return printed(value);
  };
  const Open = z.looseObject({});
  const narrow = command("narrow", { input: z.object({ note: z.string().transform(String) }), handle() {} });
  const open = command("open", { input: Open, handle: ({ input, log }) => void spill(input, log) });
  const failing = command("failing", {
    input: Open,
    handle: ({ input, log }) => Promise.reject(new Error(spill(input, log))),
  });
  const loose = defineEvent({ name: `loose-${n}`, data: Open });
  const piped = defineEvent({ name: `piped-${n}`, data: z.object({ note: z.string().transform(String) }) });
  const listener = defineSubscriber({
    name: `listener-${n}`,
    on: [loose],
    handle: ({ event, log }) => void spill(event.data, log),
  });
  const entry = command("entry", {
    mode: n % 2 ? "deferred" : "sync",
    input: z.object({ v: schema, note: z.string() }),
    rejects: { no: 409 },
    runs: { narrow, open },
    sends: { narrow: imported(() => narrow), failing: imported(() => failing) },
    publishes: { loose, piped },
    async handle({ input, log, run, send, publish, reject }) {
      const text = spill(input, log);
      for (const pass of [run.narrow, run.open, send.narrow, send.failing, publish.loose, publish.piped])
        await pass(input);
      if (ending === "reject") reject("no", text);
      if (ending === "throw") throw new Error(text);
      if (ending === "unavailable" && n % 2 === 0) throw new Unavailable(text);
    },
  });
  const guarded = command("guarded", { input: entry.input, allow: { roles: ["nobody"] }, handle() {} });
  return { entry, guarded, listener };
}

/** Plants secrets in generated schemas, and looks for them in everything that a service shows. */
export async function plantSecrets(seed, count) {
  const random = seeded(seed);
  const { sample, valueFor } = sampler(random, { secrets: true });
  const cases = times(count, (n) => {
    const drawn = sample(1 + random.below(3));
    const value = valueFor(drawn);
    return (
      value?.planted.length > 0 && { n, ...drawn, ...value, made: careless(n, drawn.schema, random.pick(ENDINGS)) }
    );
  }).filter(Boolean);
  await using service = await testService({ definitions: cases.flatMap(({ made }) => Object.values(made)) });
  const answers = [];
  for (const { made, value } of cases) {
    for (const command of [made.entry, made.guarded])
      answers.push(await service.send(command, { v: value, note: "plain" }));
    // Invalid, because the note is missing.
    answers.push(await service.send(made.entry, { v: value }));
  }
  await service.drain();
  const places = {
    logs: service.logs,
    audit: service.audit(),
    events: service.events(),
    failed: await service.failed(),
    answers: [...answers, ...(await Promise.all(answers.map(service.status)))],
  };
  const failures = Object.entries(places).flatMap(([place, entries]) => {
    const texts = entries.map((entry) => JSON.stringify(entry));
    return cases.flatMap(({ n, source, planted }) => {
      const leak = texts.find((text) => planted.some((secret) => text.includes(secret)));
      return leak
        ? `seed ${seed} #${n} ${place}: ${source} leaks ${planted.find((secret) => leak.includes(secret))} in ${leak.slice(0, 700)}`
        : [];
    });
  });
  const tally = {
    schemas: cases.length,
    secrets: cases.flatMap(({ planted }) => planted).length,
    "entries searched": Object.values(places).flat().length,
  };
  return { failures, tally };
}
