/** A small seeded generator (Lehmer's), with the few draws that tests need. */
export function seeded(seed) {
  let state = (Math.abs(seed) % 2_147_483_646) + 1;
  const next = () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
  // Small seeds start with small draws.
  for (let i = 0; i < 5; i++) next();
  const below = (bound) => Math.floor(next() * bound);
  return {
    next,
    below,
    chance: (probability) => next() < probability,
    pick: (list) => list[below(list.length)],
    shuffle: (list) =>
      list
        .map((member) => [next(), member])
        .sort(([a], [b]) => a - b)
        .map(([, member]) => member),
  };
}

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
