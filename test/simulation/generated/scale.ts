import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { MINUTE } from "../../../shared/values/time.ts";
import { drawsFor } from "../draws.ts";
import { takingBacklogs, workOff } from "./quiet-work.ts";

const [SMALL, LARGE, ...LARGER] = [15, 150, 600, 2400];
/** Each piece of a larger backlog may cost this many times as much, since it also waits for longer. */
const MOST_GROWTH = 2;
/** An index that holds only keys gives about this many for the price of one read. */
const KEYS_IN_A_READ = 25;
/** Each piece of work carries this much. The sweeper may remember a little about each, but not that. */
const BALLAST = 30_000;
const MOST_REMEMBERED = BALLAST / 3;
const BEHIND_FOR = 4 * MINUTE;

setFlagsFromString("--expose-gc");
// Code that is dropped between two collections would look like memory that was held.
setFlagsFromString("--no-flush-bytecode");
const collect = runInNewContext("gc");

/** What a function's idle instances hold, which is what the heap loses when they go. */
function bytesHeldBy(platform, name) {
  const used = () => collect() ?? process.memoryUsage().heapUsed;
  // A collection can leave things for the next.
  let [earlier, before] = [Number.POSITIVE_INFINITY, used()];
  while (earlier - before > BALLAST) [earlier, before] = [before, used()];
  platform.retire(name);
  return before - used();
}

/** A run ends in its last stage, whatever that was drawn with. */
const fanOutsOf = ({ stages = [] }) => stages.slice(0, -1).filter(({ fanOut }) => fanOut);

/** Ten times the backlog, or ten times the branches, costs about ten times the calls and the reads. */
export async function scale(world) {
  const { seed, platform, clock, ledger, report, count } = world;
  const meter = meterOn(platform);
  const [random, all] = [drawsFor(seed, "scale"), takingBacklogs(world)];
  const compare = async (what, definition, fanOuts, run) => {
    const workers = fanOuts.length > 0 ? fanOuts.map(({ fanOut }) => ledger.definitions.get(fanOut)) : [definition];
    const facts = { definition, what, workers, atOnce: Math.max(0, ...fanOuts.map(({ atOnce }) => atOnce)) };
    const costOf = async (size) => {
      Object.assign(meter, { calls: 0, reads: 0, waits: 0 });
      await run(size, `${what}-${size}`);
      const cost = { ...meter, size };
      await clock.sleep(6 * MINUTE);
      return cost;
    };
    let [small, large] = [await costOf(SMALL), await costOf(LARGE)];
    const hasGrown = (measure, most = MOST_GROWTH) =>
      large[measure] / large.size > (most * small[measure]) / small.size;
    // A limit may let a small backlog straight through, and hold a large one. Two that it holds are then compared.
    for (const size of LARGER)
      if (hasGrown("waits", 1.2) && ["calls", "reads"].some((measure) => hasGrown(measure)))
        [small, large] = [large, await costOf(size)];
    count("costs that were compared at ten times the size");
    for (const measure of ["calls", "reads"].filter((each) => hasGrown(each))) {
      const detail = `a ${what} of ${definition.name} costs ${small[measure]} ${measure} for ${small.size}, and ${large[measure]} for ${large.size}`;
      report("cost stays in proportion", detail, { ...facts, measure });
    }
  };

  const behind = random.pick(all);
  await compare("backlog", behind, [], async (size, label) => {
    const fallBehind = async () => {
      // A run is to have its state before it is held up.
      if (behind.kind === "workflow") await clock.sleep(MINUTE / 2);
      platform.paused.add(behind.name);
      await clock.sleep(BEHIND_FOR);
      const held = size === LARGE ? bytesHeldBy(platform, "_sweeper") : 0;
      if (held > size * MOST_REMEMBERED)
        report("the sweeper's memory stays small", `it holds the data of ${size} of ${behind.name}`, {
          definition: behind,
        });
      platform.resume(behind.name);
    };
    const quiet = { ms: 10, ballast: ".".repeat(BALLAST) };
    await Promise.all([fallBehind(), workOff(world, { definition: behind, label, count: size, quiet })]);
  });

  const fanning = random.pick(all.filter((each) => fanOutsOf(each).length > 0));
  if (fanning)
    await compare("fan-out", fanning, fanOutsOf(fanning), (width, label) =>
      workOff(world, { definition: fanning, label, count: 1, quiet: { ms: 10, width } }),
    );
}

/** Counts the calls of the generated functions, and the generated rows that any function reads. */
function meterOn(platform) {
  const [meter, { wire }] = [{ calls: 0, reads: 0 }, platform];
  platform.wire = async (call, forward) => {
    if (call.instance.name.startsWith("g-")) meter.calls++;
    const answer = await wire(call, forward);
    if (call.input.Item?.held && !call.input.Item.claim && call.instance.name.startsWith("g-")) meter.waits++;
    const rows = answer.Items ?? answer.Responses?.receipts ?? [];
    const read = rows.filter(({ _pk }) => /^(_limit\.)?g-/.test(_pk.S)).length;
    meter.reads += call.input.IndexName ? Math.ceil(read / KEYS_IN_A_READ) : read;
    // The model hands out the very strings that it stores, and those would cost whoever keeps them nothing.
    return call.instance.name === "_sweeper" && rows.length > 0 ? structuredClone(answer) : answer;
  };
  return meter;
}
