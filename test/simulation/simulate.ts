import { digest } from "../../shared/values/ids.ts";
import { HOUR } from "../../shared/values/time.ts";
import { seeded } from "../support/random.ts";
import { bank } from "./bank/part.ts";
import { charges } from "./charges/part.ts";
import { onVirtualClock } from "./clock.ts";
import { deployments } from "./deployments.ts";
import { drawsFor } from "./draws.ts";
import { injectFaults } from "./faults.ts";
import { printWrites } from "./follow.ts";
import { generated } from "./generated/part.ts";
import { limits } from "./limits/part.ts";
import { ownersOf } from "./owners.ts";
import { createPlatform, here } from "./platform.ts";
import { RELEASES } from "./releases.ts";
import { stallAtTimes } from "./stalls.ts";
import { totals } from "./totals/part.ts";
import { views } from "./views/part.ts";
import { workflows } from "./workflows/part.ts";

/**
 * The parts of the simulated service. They share one platform, with its faults and its deployments. Each says `since` which
 * release it can run, how many `hours` it needs, how far its functions' clocks may be off, and its `mutations`.
 * `join(world)` gives its `define` and its hooks, then `work(spanMs)` is called, and `conclude()` once the faults have stopped.
 */
export const PARTS = { generated, bank, workflows, charges, views, limits, totals };

const INTENSITIES = [0, 1, 1, 3];
const EARLIER = ["one", undefined, "two", "three", undefined];
const SYSTEM_SKEW_MS = 400;

/**
 * One seeded run of the real runtime against the models. The seed also picks how hard the faults are, and which release the
 * run begins on. With `alone`, every function runs that release, throughout.
 */
export function simulate({ seed, size = 1, parts: names = Object.keys(PARTS), alone, hours, without, follow }) {
  const random = seeded(seed);
  const chosen = names.map((name) => ({ name, ...PARTS[name] }));
  const spanMs = (hours ?? Math.max(...chosen.map((part) => part.hours))) * HOUR;
  const [earlier, newest] = [alone ? undefined : EARLIER[seed % EARLIER.length], alone ?? "today"];
  const releases = [earlier, newest].filter(Boolean);

  return onVirtualClock(random, async (clock) => {
    const [findings, counts, covered] = [[], {}, new Set()];
    const platform = createPlatform(clock, random);
    const mutation = chosen.map(({ mutations }) => mutations[without]).find(Boolean);
    if (without && !mutation) throw new Error(`no part of this run has the safeguard "${without}"`);
    const faults = injectFaults(platform, clock, random, mutation?.mutate);
    const note = (what) => (faults.counts[what] = (faults.counts[what] ?? 0) + 1);
    const world = { seed, size, clock, platform, faults, here, note, covered, intensity: INTENSITIES[seed % 4] };

    const parts = chosen.map((part) => ({
      ...part,
      ...part.join({
        ...world,
        random: drawsFor(seed, part.name),
        oldestApi: RELEASES[releases.find((each) => RELEASES[each].number >= part.since)].api,
        /** `facts` are what a known fault is recognised by. */
        report: (rule, detail, facts) => void findings.push({ part: part.name, rule, detail, releases, ...facts }),
        count: (what, by = 1) => (counts[what] = (counts[what] ?? 0) + by),
      }),
    }));
    const owners = ownersOf(parts);
    platform.install(owners.define, newest);
    let history = "";
    platform.onCommit = (changes, invocation) => {
      history = digest(history, String(clock.now()), ...changes.map(({ key }) => key));
      if (follow) printWrites(clock, new RegExp(follow), changes, invocation);
      // The function would take a check's error for DynamoDB's, and the stream would miss the commit.
      try {
        owners.ofCommit(changes)?.onCommit?.(changes, invocation);
      } catch ({ stack }) {
        findings.push({ rule: "the checks themselves", detail: stack, releases });
      }
    };
    // Trying again, as an operator does, could hide one.
    platform.tables.onInvalid = (operation, input) => {
      const detail = `${platform.caller.name}: ${operation} ${JSON.stringify(input).slice(0, 200)}`;
      findings.push({ rule: "every request is valid", detail, releases });
    };
    platform.onInvocationEnd = (invocation) => {
      for (const part of parts) part.onInvocationEnd?.(invocation);
    };
    const { wire } = platform;
    platform.wire = (call, forward) => {
      for (const part of parts) part.onCall?.(call);
      return wire(call, forward);
    };
    platform.skew = (name) => {
      const most = owners.of(name)?.skewMs ?? SYSTEM_SKEW_MS;
      return random.below(2 * most) - most;
    };

    const slowerByMs = drawsFor(seed, "latency").pick([0, 3]);
    platform.latency = () => 1 + slowerByMs + random.below(6);
    faults.intensity = world.intensity;
    const code = deployments({ ...world, random: drawsFor(seed, "deployments") }, { earlier, newest, spanMs });
    for (const { onDeployed } of parts) if (onDeployed) code.onDeployed(onDeployed);
    const endStalls = stallAtTimes(world, drawsFor(seed, "stalls"), parts.map(owners.functionsOf), spanMs / 5);
    await Promise.all([code.done, ...parts.map(async (part) => part.work(await code.from(part.since)))]);

    faults.intensity = 0;
    endStalls();
    await Promise.all(parts.map((part) => part.conclude()));
    return { findings, counts, faults: faults.counts, covered: [...covered], history };
  });
}
