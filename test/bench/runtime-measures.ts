import { gzipSync } from "node:zlib";
import { recording } from "../support/faults.ts";
import { times } from "../support/random.ts";
import { behindTls } from "../support/tls.ts";
import { metering } from "../support/write-units.ts";
import { httpEvent } from "./arena.ts";
import { quantile, row } from "./table.ts";
import { consuming, interleaved, mapSides, withInstances } from "./turns.ts";

// One synchronous command.

const SIDES = { ours: "check-in-stock", peer: "peer" };
const ALL = { ...SIDES, usual: "usual peer", floor: "floor" };
/** The share of a core that Lambda gives a function of 512 MB. */
const SHARE = 0.29;

const against = (side, { ours, [side]: peer }) => ({ ours, peer });
const send = ({ succeed, sku }) => succeed(httpEvent(sku));

export function counts(arena) {
  return withInstances(arena, SIDES, async (running) => {
    const measured = async (wireFor, act) =>
      mapSides(
        await interleaved(running, 1, async (side) => {
          arena.wire = wireFor(side);
          await act(side);
          return arena.wire.calls?.length ?? (await arena.wire.units())[0];
        }),
        ([count]) => count,
      );
    const counting = () => recording(() => true);
    const withKey = ({ succeed, sku }) => succeed(httpEvent(sku, sku));
    const [first, replay] = [await measured(counting, withKey), await measured(counting, withKey)];
    const overtaken = ({ name, sku }) => {
      let commits = 0;
      return recording(
        () => true,
        async ({ operation }, forward) => {
          if (operation === "TransactWriteItems" && commits++ === 0) await arena.newItem(name, sku);
          return forward();
        },
      );
    };
    const conflicted = await measured(overtaken, send);
    return [
      row("Round trips: a first call with a key", first),
      row("Round trips: a replay", replay),
      row(
        "Round trips: each conflict retry",
        mapSides(conflicted, (calls, side) => calls - first[side]),
      ),
      row("Table write units", await measured(() => metering(arena.dynamodb, arena.topology.tables), send)),
      row(
        "Bundle, KB",
        mapSides(SIDES, (name) => arena.kilobytes(name)),
      ),
    ];
  });
}

export function warm(arena) {
  return withInstances(arena, ALL, async (running) => {
    await interleaved(running, 500, send);
    arena.delayMs = 5;
    const answers = await interleaved(running, 400, send);
    const latency = mapSides(answers, (all) => all.map(({ ms }) => ms));
    // The mean of each 20, so that garbage collection and compilation are counted.
    const cpu = mapSides(answers, (all) =>
      times(all.length / 20, (n) => all.slice(n * 20, n * 20 + 20).reduce((sum, { cpuMs }) => sum + cpuMs / 20, 0)),
    );
    return [
      row("Warm latency, ms", latency),
      row("Warm latency against the usual peer, ms", against("usual", latency)),
      row("Warm latency against the floor, ms", against("floor", latency)),
      row("CPU for a warm command, ms", cpu),
      row("CPU against the usual peer, ms", against("usual", cpu)),
    ];
  });
}

export async function cold(arena) {
  // DynamoDB Local must not be the cold one.
  await withInstances(arena, SIDES, (running) => interleaved(running, 200, send));
  const starts = (sides, variables) =>
    interleaved(sides, 41, (name) => withInstances(arena, { name }, (running) => send(running.name), variables));
  const plain = mapSides(await starts({ ...SIDES, usual: "usual peer" }), (all) => all.map(({ ms }) => ms));
  const secure = await starts(
    { ...SIDES, usual: "usual peer", primed: "primed peer" },
    (await behindTls(arena.url)).variables,
  );
  const throttled = mapSides(secure, (all) => all.map(({ ms, cpuMs }) => ms + cpuMs * (1 / SHARE - 1)));
  return [
    row("Cold start as Lambda runs it, ms", throttled),
    row("The same, against a peer that also sets up at start-up, ms", against("primed", throttled)),
    row("The same, against the usual peer, ms", against("usual", throttled)),
    row("Cold start at full CPU with no TLS, ms", plain),
    row("The same, against the usual peer, ms", against("usual", plain)),
  ];
}

export function memory(arena) {
  return withInstances(arena, SIDES, async (running) => {
    const after = async (side, commands) => {
      for (let n = 0; n < commands; n++) await send(side);
      return side.ask("memory");
    };
    const both = (commands) => Promise.all([after(running.ours, commands), after(running.peer, commands)]);
    const [early, late] = [await both(2500), await both(7500)];
    return [
      row("Peak memory over 10,000 commands, MB", { ours: late[0].peakMb, peer: late[1].peakMb }),
      row("Growth of the live heap over the last 7,500, MB", { ours: late[0].heapMb - early[0].heapMb }),
    ];
  });
}

export async function contention(arena) {
  const [CALLERS, EACH] = [32, 20];
  const race = (name) =>
    withInstances(arena, Object.fromEntries(times(CALLERS, (n) => [n, name])), async (running) => {
      const callers = Object.values(running);
      for (const caller of callers) for (let n = 0; n < 3; n++) await send(caller);
      arena.delayMs = 5;
      const round = async (each) => {
        const [hot, answers] = [await arena.newItem(name), []];
        await Promise.all(
          callers.map(async ({ ask }) => {
            for (let n = 0; n < each; n++) answers.push(await ask(httpEvent(hot)));
          }),
        );
        const succeeded = answers.filter(({ result }) => result.statusCode === 200).length;
        if (succeeded > (await arena.onHand(name, hot))) throw new Error(`${name} lost an update`);
        return { refused: answers.length - succeeded, ms: answers.map(({ ms }) => ms) };
      };
      await round(3);
      return round(EACH);
    });
  const [peer, plain] = [await race("peer"), await race("check-in-stock")];
  const queued = await consuming(arena, ["crowded"], () => race("crowded"));
  const rows = (label, results) => [
    row(
      `${label}: latency, ms`,
      mapSides(results, ({ ms }) => ms),
    ),
    row(
      `${label}: 99th percentile, ms`,
      mapSides(results, ({ ms }) => quantile(ms, 0.99)),
    ),
    row(
      `${label}: refused, of ${CALLERS * EACH}`,
      mapSides(results, ({ refused }) => refused),
    ),
  ];
  return [
    ...rows("32 callers on one item", { ours: plain, peer }),
    ...rows('With `whenContended: "queue"`', { ours: queued, peer }),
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
