import { times } from "../support/random.ts";

/** Runs `measure` for each side in turn, `rounds` times over, starting one further on each round. */
export async function interleaved(sides, rounds, measure) {
  const names = Object.keys(sides);
  const samples = Object.fromEntries(names.map((side) => [side, []]));
  for (let round = 0; round < rounds; round++) {
    for (const side of times(names.length, (n) => names[(n + round) % names.length]))
      samples[side].push(await measure(sides[side], side));
  }
  return samples;
}

export const mapSides = (sides, map) =>
  Object.fromEntries(Object.entries(sides).map(([side, value]) => [side, map(value, side)]));

/** One running instance and one item for each side. */
export async function withInstances(arena, sides, work, variables = {}) {
  const running = {};
  try {
    for (const [side, name] of Object.entries(sides))
      running[side] = { name, sku: await arena.newItem(name), ...(await arena.instance(name, variables)) };
    return await work(running);
  } finally {
    Object.assign(arena, { delayMs: 0, wire: undefined });
    await Promise.all(Object.values(running).map(({ stop }) => stop()));
  }
}

/** Runs `work` while these functions take work from their queues or streams. */
export async function consuming(arena, [name, ...others], work) {
  if (!name) return work([]);
  const consumer = arena.consumer(name);
  try {
    return await consumer.during(() => consuming(arena, others, (rest) => work([consumer, ...rest])));
  } finally {
    await consumer.stop();
  }
}
