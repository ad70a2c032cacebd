import crypto from "node:crypto";
import { syncBuiltinESMExports } from "node:module";
import timers from "node:timers";

const realImmediate = setImmediate;
const isBefore = (a, b) => a.at < b.at || (a.at === b.at && a.order < b.order);

/** A binary heap of timers, by time and then by the order in which they were set. */
class Timers {
  #heap = [];

  get next() {
    while (this.#heap[0]?.isCleared) this.take();
    return this.#heap[0];
  }

  add(timer) {
    const heap = this.#heap;
    let at = heap.length;
    for (; at > 0 && isBefore(timer, heap[(at - 1) >> 1]); at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1];
    heap[at] = timer;
    return timer;
  }

  take() {
    const heap = this.#heap;
    const [first, last] = [heap[0], heap.pop()];
    if (heap.length === 0) return first;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[at] = heap[child];
      at = child;
    }
    heap[at] = last;
    return first;
  }
}

/**
 * Runs `scenario` with this process's clocks, timers and randomness replaced. Time moves only when nothing can run, and
 * straight to the next timer, so hours take milliseconds and a seed repeats a run exactly.
 */
export async function onVirtualClock(random, scenario) {
  const START = Date.UTC(2030, 0, 1);
  const pending = new Timers();
  let [elapsed, order] = [0, 0];
  const set = (callback, ms = 0, ...args) =>
    pending.add({ at: elapsed + Math.max(0, ms), order: order++, run: () => callback(...args) });
  const hex = (length) => Array.from({ length }, () => random.below(16).toString(16)).join("");
  const uuidTail = hex(12);
  let uuids = 0;
  const replacements = [
    [globalThis, "setTimeout", set],
    [globalThis, "clearTimeout", (timer) => timer && Object.assign(timer, { isCleared: true, run: undefined })],
    [timers, "setImmediate", (callback) => set(callback)],
    [performance, "now", () => elapsed],
    [Date, "now", () => START + Math.floor(elapsed)],
    [Math, "random", random.next],
    [
      crypto,
      "randomUUID",
      () =>
        ((count) =>
          `${count.slice(7)}-0000-4${count.slice(0, 3)}-${count.slice(11)}-${uuidTail.slice(0, 5)}${count.slice(4, 11)}`)(
          (uuids++).toString(16).padStart(15, "0"),
        ),
    ],
  ];
  const originals = replacements.map(([owner, name]) => [owner, name, owner[name]]);
  const install = (values) => {
    for (const [owner, name, value] of values) owner[name] = value;
    syncBuiltinESMExports();
  };

  install(replacements);
  try {
    let ending;
    const clock = {
      now: () => Date.now(),
      sleep: (ms) => new Promise((resolve) => set(resolve, ms)),
      after: (ms, run) => set(run, ms),
    };
    scenario(clock).then(
      (value) => (ending = { value }),
      (error) => (ending = { error }),
    );
    await new Promise((resolve, reject) => {
      // One timer for each turn of the real event loop, so that every promise has settled before time moves.
      const turn = () => {
        if (ending) return resolve();
        if (!pending.next) return reject(new Error("the scenario is waiting for something that will never happen"));
        const timer = pending.take();
        elapsed = timer.at;
        realImmediate(turn);
        timer.run();
      };
      realImmediate(turn);
    });
    if ("error" in ending) throw ending.error;
    return ending.value;
  } finally {
    install(originals);
  }
}
