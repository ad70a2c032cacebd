import { TAG_LENGTH, tagOf } from "../../../shared/limits/keys.ts";
import { MINUTE, SECOND } from "../../../shared/values/time.ts";
import { drawsFor } from "../draws.ts";
import { widthOf } from "../event-sources.ts";
import { plain } from "../stored.ts";
import { takingBacklogs, workOff } from "./quiet-work.ts";

/** A rush is as much work as its limits allow in this long, up to `MOST`. */
const LASTS_MS = 40 * SECOND;
const MOST = 400;
/** What it takes to hand a slot from one handler to the next: a commit, a message and a few reads, as the benchmark measures it. */
const HANDOVER_MS = 140;
const [LEAST_SHARE, SLACK_MS] = [0.75, 3 * SECOND];

/** With nothing wrong, a backlog gets about what its limits allow, and work that has ended holds no slot. */
export async function rush(world) {
  const limited = takingBacklogs(world).filter(({ rate, concurrency, debounce }) => (rate || concurrency) && !debounce);
  const random = drawsFor(world.seed, "rush");
  // Where two limits meet, there is most to go wrong.
  const meeting = ({ rate, concurrency }) => Number(Boolean(rate && concurrency));
  for (const definition of random
    .shuffle(limited)
    .sort((a, b) => meeting(b) - meeting(a))
    .slice(0, 2))
    await measure(world, definition, random.pick([50, 100, 1000]));
}

async function measure(world, definition, ms) {
  const { platform, clock, ledger, report, count } = world;
  const { name, rate, concurrency } = definition;
  const width = widthOf(platform.definitions.find((each) => each.name === name));
  const atOnce = Math.min(width, concurrency?.laterCount ?? width);
  const perSecond = Math.min((atOnce * SECOND) / (ms + HANDOVER_MS), rate ? rate.laterCount / rate.perSeconds : MOST);
  const size = Math.min(MOST, Math.ceil((perSecond * LASTS_MS) / SECOND));
  const tags = new Map();
  const workByTag = (holder) => {
    const tag = holder.slice(0, TAG_LENGTH);
    if (!tags.has(tag)) for (const [id, work] of ledger.works) tags.set(tagOf(id), work);
    return tags.get(tag) ?? {};
  };
  const slots = () =>
    [...platform.tables.items("receipts")]
      .filter(([key]) => key.startsWith(`_limit.${concurrency?.name ?? name}.`))
      .flatMap(([, row]) => Object.entries(plain(row).slots ?? {}))
      .filter(([, slot]) => (slot.until ?? slot) > clock.now())
      // Release 3 names a slot's work by its id, and today's code by a tag.
      .map(([id]) => (id.includes(".") ? ledger.workOf(id) : workByTag(id)));

  const [start, facts] = [clock.now(), { definition, atOnce, keptForRate: 0, keptByEnded: 0 }];
  const isLongOver = (work) => !ledger.live.has(work) && work.row && clock.now() - work.progressAt > SECOND;
  /** Why it is slow, if it is. */
  const meanwhile = () => {
    const held = slots();
    facts.keptForRate = Math.max(facts.keptForRate, held.filter(({ row }) => row?.held?.by === "rate").length);
    facts.keptByEnded = Math.max(facts.keptByEnded, held.filter(isLongOver).length);
  };
  await workOff(world, { definition, label: `rush-${name}`, count: size, quiet: { ms }, meanwhile });
  const [tookMs, idealMs] = [clock.now() - start, (size * SECOND) / perSecond];
  count("backlogs that were timed against their limits");
  const what = `${size} of ${name}, each of ${ms} ms,`;
  if (tookMs > idealMs / LEAST_SHARE + SLACK_MS)
    report("limits deliver what they allow", `${what} took ${tookMs} ms, and could take ${Math.round(idealMs)}`, facts);
  await clock.sleep(5 * SECOND);
  const leaked = slots().filter((work) => !ledger.live.has(work));
  if (leaked.length > 0)
    report("work that has ended holds no slot", `${what} have ended, and hold ${leaked.length} slots`, facts);
  // So that the next finds the limits at rest, if it shares them.
  await clock.sleep(6 * MINUTE);
}
