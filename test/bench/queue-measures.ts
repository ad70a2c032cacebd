import { BatchWriteItemCommand } from "@aws-sdk/client-dynamodb";
import { operatorRuntime } from "../../infra/operations/connect.ts";
import { jobStatus, startJob } from "../../infra/operations/jobs.ts";
import { inParallel } from "../../infra/operations/scan.ts";
import { toItem } from "../../shared/store/attributes.ts";
import { sleep } from "../../shared/values/time.ts";
import { times } from "../support/random.ts";
import { httpEvent } from "./arena.ts";
import { median, row } from "./table.ts";
import { consuming, interleaved, mapSides, withInstances } from "./turns.ts";

// Work that goes through a queue.

/** One command at a time, whose effects are `commits` in all. Gives the times of each moment, from the request's. */
function journeys(arena, sides, commits, rounds) {
  return withInstances(arena, sides, async (running) => {
    const journey = async ({ name, succeed }) => {
      const sku = await arena.newItem(name);
      const [start, ended] = [performance.now(), arena.commitsUntil([sku], commits)];
      await succeed(httpEvent(sku));
      const answered = performance.now() - start;
      const [first, last = first] = (await ended).map((at) => at - start);
      // The rest of its work must not slow the next, and the stream's polling must not fall into step with it.
      await sleep(25 + Math.random() * (commits > 1 ? 250 : 25));
      return { answered, first, last };
    };
    await interleaved(running, rounds / 2, journey);
    arena.delayMs = 5;
    return interleaved(running, rounds, journey);
  });
}

export function latency(arena) {
  return consuming(arena, ["later", "follow", "_relay", "peer-parallel"], async () => {
    const each = (all, pick) => mapSides(all, (samples) => samples.map(pick));
    const between = ({ first, last }) => last - first;
    const deferred = await journeys(arena, { ours: "later", peer: "peer-parallel route" }, 1, 200);
    const sent = await journeys(arena, { ours: "forward", peer: "peer forward" }, 2, 100);
    const published = await journeys(arena, { ours: "announce", peer: "peer announce" }, 2, 100);
    return [
      row(
        "A deferred command, from its request to the 202, ms",
        each(deferred, ({ answered }) => answered),
      ),
      row(
        "From the 202 to its commit, ms",
        each(deferred, ({ answered, last }) => last - answered),
      ),
      row(
        "From its request to its commit, ms",
        each(deferred, ({ last }) => last),
      ),
      row("From committing a `send` to the sent command's commit, ms", each(sent, between)),
      row("From committing an event to a subscriber's commit, ms", each(published, between)),
    ];
  });
}

/** Commands a second, when a backlog that came over HTTP is worked off, and when they are worked as they come. */
async function rates(arena, routes, items, instances) {
  const [COUNT, CALLERS] = [200, 4];
  const sides = {};
  for (const [side, name] of Object.entries(routes)) {
    const callers = await Promise.all(times(CALLERS, () => arena.instance(name)));
    sides[side] = { name, callers, consumer: arena.consumer(name.replace(" route", ""), instances) };
  }
  const round =
    (isBacklog) =>
    async ({ name, callers, consumer }) => {
      const skus = await Promise.all(times(items, () => arena.newItem(name)));
      const accept = () =>
        Promise.all(
          callers.map(async ({ succeed }, caller) => {
            for (let n = caller; n < COUNT; n += CALLERS) await succeed(httpEvent(skus[n % items]));
          }),
        );
      if (isBacklog) await accept();
      return consumer.during(async () => {
        const start = performance.now();
        const [commits] = await Promise.all([arena.commitsUntil(skus, COUNT), isBacklog || accept()]);
        return (1000 * COUNT) / (commits.at(-1) - start);
      });
    };
  try {
    await interleaved(sides, 2, round(true));
    arena.delayMs = 5;
    return [await interleaved(sides, 3, round(true)), await interleaved(sides, 3, round(false))].map((each) =>
      mapSides(each, median),
    );
  } finally {
    arena.delayMs = 0;
    const all = Object.values(sides).flatMap(({ callers, consumer }) => [consumer, ...callers]);
    await Promise.all(all.map(({ stop }) => stop()));
  }
}

// The peer runs a batch's records in turn where they are for one item, and in parallel where they are not.
const ON_ONE = { ours: "later", peer: "peer-in-turn route" };
const ON_MANY = { ours: "later", peer: "peer-parallel route" };
const IN_ORDER = { ours: "in-order", peer: "peer-in-order.fifo route" };

function throughputOf(arena, cases) {
  return consuming(arena, ["_relay"], async () => {
    const rows = [];
    for (const [label, ...how] of cases) {
      const [backlog, live] = await rates(arena, ...how);
      rows.push(row(`${label}: a backlog, commands/s`, backlog), row(`${label}: as they come, commands/s`, live));
    }
    return rows;
  });
}

export const throughput = (arena) =>
  throughputOf(arena, [
    ["One item, one instance", ON_ONE, 1, 1],
    ["200 items, one instance", ON_MANY, 200, 1],
  ]);

export const scaling = (arena) =>
  throughputOf(arena, [
    ["One item, three instances", ON_ONE, 1, 3],
    ["200 items, three instances", ON_MANY, 200, 3],
    ["One ordering key", IN_ORDER, 1, 1],
  ]);

/** A backfill of items that an index lacks, as release 1 stored them. */
export async function job(arena) {
  const { settings } = arena.topology.descriptor;
  const table = settings.entityTables.items;
  const runtime = operatorRuntime(settings, arena.dynamodb);
  const put = (n) => {
    const fields = { sku: `s${n}`, name: "Green tea", priceCents: 450, onHand: 0, active: true };
    return { PutRequest: { Item: toItem({ _pk: `job#s${n}`, _tenant: "job", _rev: "old", _format: 1, ...fields }) } };
  };
  const rows = [];
  for (const count of [10_000, 100_000]) {
    await inParallel(times(count / 25, Number), 2, (batch) =>
      arena.dynamodb.send(
        new BatchWriteItemCommand({ RequestItems: { [table]: times(25, (n) => put(batch * 25 + n)) } }),
      ),
    );
    await consuming(arena, ["onceward-job", "_relay"], async ([{ instances }]) => {
      const start = performance.now();
      const id = await startJob(runtime, {
        entity: "items",
        table,
        tenant: "job",
        dryRun: false,
        segments: 4,
        by: "bench",
      });
      let status;
      do status = await sleep(250).then(() => jobStatus(runtime, id));
      while (status.status === "running");
      if (status.changed !== count) throw new Error(`the job ended as ${JSON.stringify(status)}`);
      const seconds = (performance.now() - start) / 1000;
      await sleep(1000);
      const memories = await Promise.all(instances.map(({ ask }) => ask("memory")));
      const most = (field) => ({ ours: Math.max(...memories.map((each) => each[field])) });
      const label = `Backfill of ${count.toLocaleString("en")} items`;
      rows.push(
        row(`${label}, s`, { ours: seconds }),
        row(`${label}: an instance's peak memory, MB`, most("peakMb")),
        row(`${label}: its live heap at the end, MB`, most("heapMb")),
      );
    });
  }
  return rows;
}
