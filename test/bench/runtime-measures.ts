import { gzipSync } from "node:zlib";
import { times } from "../support/random.ts";
import { writeUnits } from "../support/write-units.ts";
import { httpEvent, queueEvent } from "./arena.ts";
import { atMost, median, ratioAtMost, row } from "./table.ts";

const SIDES = { ours: "onceward", peer: "tuned", floor: "floor" };
const QUEUES = { ours: "oncewardQueue", peer: "peerQueue" };

/** Runs `measure` for each side in turn, `rounds` times over, starting one further on each round. */
async function interleaved(sides, rounds, measure) {
  const names = Object.keys(sides);
  const samples = Object.fromEntries(names.map((side) => [side, []]));
  for (let round = 0; round < rounds; round++) {
    for (const side of times(names.length, (n) => names[(n + round) % names.length]))
      samples[side].push(await measure(sides[side], side));
  }
  return samples;
}

const mapSides = (sides, map) => Object.fromEntries(Object.entries(sides).map(([side, value]) => [side, map(value)]));

/** One running instance and one item for each side. */
async function withInstances(arena, sides, work) {
  const running = {};
  for (const [side, name] of Object.entries(sides))
    running[side] = { name, sku: await arena.newItem(name), ...(await arena.instance(name)) };
  try {
    return await work(running);
  } finally {
    arena.delayMs = 0;
    await Promise.all(Object.values(running).map(({ stop }) => stop()));
  }
}

export async function counts(arena) {
  const callsOf = async (running, send) =>
    mapSides(
      await interleaved(running, 1, async (side) => {
        arena.calls = [];
        await send(side);
        return arena.calls.splice(0);
      }),
      ([calls]) => calls,
    );
  const lengths = (calls, less = {}) =>
    Object.fromEntries(Object.entries(calls).map(([side, { length }]) => [side, length - (less[side]?.length ?? 0)]));
  const rows = [];
  await withInstances(arena, SIDES, async ({ floor, ...both }) => {
    const first = await callsOf({ ...both, floor }, ({ succeed, sku }) => succeed(httpEvent(sku, sku)));
    const replay = await callsOf(both, ({ succeed, sku }) => succeed(httpEvent(sku, sku)));
    const conflicted = await callsOf(both, ({ succeed, sku, name }) => {
      arena.intercept = async ({ operation }) => {
        if (operation !== "TransactWriteItems") return;
        arena.intercept = undefined;
        await arena.newItem(name, sku);
      };
      return succeed(httpEvent(sku));
    });
    rows.push(
      row("Round trips: a first call with a key", lengths(first), atMost(2)),
      row("Round trips: a replay", lengths(replay), atMost(1)),
      row("Round trips: each conflict retry", lengths(conflicted, first), atMost(1)),
      row("Write units for a synchronous command", mapSides(first, writeUnits), atMost(6)),
    );
  });
  await withInstances(arena, QUEUES, async (running) => {
    const accept = await callsOf({ ours: running.ours }, ({ succeed, sku }) => succeed(httpEvent(sku)));
    const onOne = await callsOf(running, ({ succeed, sku }) => succeed(queueEvent([sku])));
    const onTen = await callsOf(running, async ({ succeed, name }) =>
      succeed(queueEvent(await Promise.all(times(10, () => arena.newItem(name))))),
    );
    rows.push(
      row("Round trips: accepting a deferred command", lengths(accept), atMost(1)),
      row("Round trips: a batch of 10 on one item", lengths(onOne), atMost(4)),
      row("Round trips: a batch of 10 on ten items", lengths(onTen), atMost(4)),
    );
  });
  arena.calls = undefined;
  return rows;
}

export function warm(arena) {
  return withInstances(arena, SIDES, async (running) => {
    const send = ({ succeed, sku }) => succeed(httpEvent(sku));
    await interleaved(running, 500, send);
    arena.delayMs = 5;
    const answers = await interleaved(running, 400, send);
    // The mean of each 20, so that garbage collection and compilation are counted.
    const cpu = (all) =>
      times(all.length / 20, (n) => all.slice(n * 20, n * 20 + 20).reduce((sum, { cpuMs }) => sum + cpuMs / 20, 0));
    return [
      row(
        "Warm latency with 5 ms added, ms",
        mapSides(answers, (all) => all.map(({ ms }) => ms)),
        ratioAtMost(0.6),
      ),
      row("CPU for a warm command, ms", mapSides(answers, cpu), ratioAtMost(0.7)),
    ];
  });
}

export async function cold(arena) {
  const start = (name) => withInstances(arena, { name }, ({ name: { succeed, sku } }) => succeed(httpEvent(sku)));
  const sides = { ...SIDES, plain: "plain", observability: "observability" };
  // DynamoDB Local must not be the cold one.
  await withInstances(arena, SIDES, (running) =>
    interleaved(running, 200, ({ succeed, sku }) => succeed(httpEvent(sku))),
  );
  const answers = await interleaved(sides, 61, start);
  const { plain, observability, ...total } = mapSides(answers, (all) => all.map(({ ms }) => ms));
  return [
    row("Cold start against the tuned peer, ms", total, ratioAtMost(0.85)),
    row("Cold start against the plain peer, ms", { ...total, peer: plain }, ratioAtMost(0.65)),
    row(
      "Of a cold start, the import alone (tuned peer), ms",
      mapSides(answers, (all) => all.map(({ importMs }) => importMs)),
    ),
    row("Cold start of Powertools' logger and metrics alone, ms", { peer: observability }),
    row(`Bundle (the plain peer's is ${Math.round(arena.kilobytes("plain"))}), KB`, mapSides(SIDES, arena.kilobytes)),
  ];
}

export function memory(arena) {
  return withInstances(arena, { ours: SIDES.ours, peer: SIDES.peer }, async ({ ours, peer }) => {
    const after = async ({ succeed, sku, ask }, commands) => {
      for (let n = 0; n < commands; n++) await succeed(httpEvent(sku));
      return ask("memory");
    };
    const [early, late] = [
      await Promise.all([after(ours, 5000), after(peer, 5000)]),
      await Promise.all([after(ours, 15_000), after(peer, 15_000)]),
    ];
    const growth = (side) => late[side].heapMb - early[side].heapMb;
    return [
      row("Peak memory over 20,000 commands, MB", { ours: late[0].peakMb, peer: late[1].peakMb }, ratioAtMost(1)),
      row("Growth of the live heap from command 5,000 to 20,000, MB", { ours: growth(0), peer: growth(1).toFixed(2) }, [
        "under 1",
        (grown) => grown < 1,
      ]),
    ];
  });
}

export function throughput(arena) {
  return withInstances(arena, { ...QUEUES, parallel: "peerQueueInParallel" }, async (running) => {
    const send = async ({ succeed, sku }) => 10_000 / (await succeed(queueEvent([sku]))).ms;
    await interleaved(running, 100, send);
    arena.delayMs = 5;
    const { ours, peer, parallel } = await interleaved(running, 50, send);
    const better = median(peer) > median(parallel) ? peer : parallel;
    return [
      row("Queue throughput on one hot item with 5 ms added, commands/s", { ours, peer: better }, [
        "ratio at least 5",
        (_ours, ratio) => ratio >= 5,
      ]),
    ];
  });
}

export async function contention(arena) {
  const [CALLERS, EACH] = [32, 20];
  const race = (name) =>
    withInstances(arena, Object.fromEntries(times(CALLERS, (n) => [n, name])), async (running) => {
      const callers = Object.values(running);
      for (const { succeed, sku } of callers) for (let n = 0; n < 3; n++) await succeed(httpEvent(sku));
      const hot = await arena.newItem(name);
      arena.delayMs = 5;
      const answers = [];
      await Promise.all(
        callers.map(async ({ ask }) => {
          for (let n = 0; n < EACH; n++) answers.push(await ask(httpEvent(hot)));
        }),
      );
      const succeeded = answers.filter(({ result }) => result.statusCode === 200).length;
      return {
        percent: (100 * succeeded) / answers.length,
        lost: succeeded - (await arena.onHand(name, hot)),
        ms: answers.map(({ ms }) => ms),
      };
    });
  const results = { ours: await race(SIDES.ours), peer: await race(SIDES.peer) };
  return [
    row(
      "32 callers on one item: succeed at the first request, %",
      mapSides(results, ({ percent }) => percent),
      ["at least 99", (percent) => percent >= 99],
    ),
    row(
      "32 callers on one item: lost updates",
      mapSides(results, ({ lost }) => lost),
      ["none", (lost) => lost === 0],
    ),
    row(
      "32 callers on one item: latency, ms",
      mapSides(results, ({ ms }) => ms),
    ),
  ];
}

export function bodies(arena) {
  return withInstances(arena, { ours: SIDES.ours }, async ({ ours }) => {
    const sent = (body, headers = {}) => ({
      ...httpEvent(""),
      headers,
      body: Buffer.from(body).toString("base64"),
      isBase64Encoded: true,
    });
    const time = async (event) => (await interleaved({ ours }, 31, async ({ ask }) => (await ask(event)).ms)).ours;
    const list = (kib) => sent(`{"sku":[${'{"a":"é\\n"},'.repeat((kib * 1024) / 13 - 2)}0]}`);
    await time(sent("{}"));
    const before = (await ours.ask("memory")).peakMb;
    const bomb = await time(sent(gzipSync(Buffer.alloc(200e6, " ")), { "content-encoding": "gzip" }));
    const grown = (await ours.ask("memory")).peakMb - before;
    return [
      row(`Refusing a gzip that expands to 200 MB (peak memory rose ${Math.round(grown)} MB over 31), ms`, {
        ours: bomb,
      }),
      row("Refusing 200,000 levels of nesting, ms", { ours: await time(sent("[".repeat(200_000))) }),
      row("Decoding and validating 16 KiB of small objects, ms", { ours: await time(list(16)) }),
      row("Decoding and validating 256 KiB of small objects, ms", { ours: await time(list(256)) }),
    ];
  });
}
