import { expect, test } from "vitest";
import * as z from "zod";
import { MINUTE, SECOND } from "../../../shared/values/time.ts";
import { times } from "../../support/random.ts";
import { withCommands } from "./backlog.ts";

// A debounce on the inputs that a trigger gives.

const debounced = (api, to, keyOf = () => undefined, sources = ["theirs"]) => ({
  work: {
    input: z.object({ n: z.int(), ms: z.int(), key: z.string().toLowerCase() }),
    limits: { debounce: { seconds: 60, by: { field: "key" } } },
    ...(sources.length > 1 && { sharedKeys: true }),
    triggers: sources.map((source) =>
      api.foreignMessages({
        source,
        body: z.array(z.any()),
        to: ({ body }) => body.map((input) => ({ tenant: "acme", input: to(input), key: keyOf(input) })),
      }),
    ),
  },
});

test.each([
  [6, 1],
  [6, 2],
  [300, 3],
])("the last of a list of %i inputs runs, for each key (seed %i)", (length, seed) =>
  withCommands(
    (api) => debounced(api, (n) => ({ n, ms: 0, key: `k${n % 2}` })),
    async ({ platform, clock, starts }) => {
      await platform.sendTheirs("work", "list", times(length, Number));
      await clock.sleep(3 * MINUTE);
      expect(starts.map(({ n }) => n).sort()).toEqual([length - 2, length - 1]);
    },
    { seed },
  ),
);

test("the last for each key runs, in a list with more entries than a millisecond has times", () =>
  withCommands(
    (api) =>
      debounced(
        api,
        (n) => ({ n, ms: 0, key: `k${Math.floor(n / 2)}` }),
        (n) => (n === null ? "" : `e${n}`),
      ),
    async ({ platform, clock, starts }) => {
      // Entries that cannot be mapped have their places too, and cost the test nothing.
      await platform.sendTheirs(
        "work",
        "list",
        times(10_000, (n) => (n < 40 ? n : null)),
      );
      await clock.sleep(3 * MINUTE);
      expect(starts.map(({ n }) => n).sort((a, b) => a - b)).toEqual(times(20, (n) => 2 * n + 1));
    },
  ));

const faults = {
  "an invalid entry": (n) => ({ n }),
  "a body that could not be mapped"() {
    throw new Error("not known");
  },
};

test.each(Object.keys(faults).flatMap((fault) => [10, 120].map((seconds) => [fault, seconds])))(
  "the replay of %s is replaced by an input that came after it, %i s before",
  (fault, seconds) =>
    withCommands(
      (api, revision) =>
        debounced(api, (n) => (n < 2 && !revision ? faults[fault](n) : { n, ms: 0, key: `k${n % 2}` })),
      async ({ platform, clock, starts }) => {
        for (const n of [0, 1, 2]) await platform.sendTheirs("work", `m${n}`, [n]);
        await clock.sleep(seconds * SECOND);
        platform.revision = () => 1;
        for (const id of [...platform.tables.items("receipts").keys()])
          if (platform.tables.items("receipts").get(id).status?.S === "failed")
            await platform.operate("replay", { id });
        await clock.sleep(3 * MINUTE);
        expect(starts.map(({ n }) => n).sort()).toEqual([1, 2]);
      },
    ),
);

const lists = {
  "a list": [(n) => ({ n, ms: 0, key: `k${n % 2}` })],
  "a list whose schema makes its keys alike": [(n) => ({ n, ms: 0, key: `${n < 4 ? "K" : "k"}${n % 2}` })],
  "a list in which some have a key": [(n) => ({ n, ms: 0, key: `k${n % 2}` }), (n) => (n < 4 ? undefined : `e${n}`)],
};

test.each(Object.keys(lists).flatMap((list) => [0, 2, 3, 5].map((lost) => [list, lost])))(
  "the last of %s runs, though input %i was stored only when the message came again",
  (list, lost) =>
    withCommands(
      (api) => debounced(api, ...lists[list]),
      async ({ platform, clock, starts }) => {
        const { wire } = platform;
        platform.wire = (call, forward) =>
          JSON.stringify(call.input).includes(`{\\"n\\":${lost},`)
            ? Promise.reject(new Error("down"))
            : wire(call, forward);
        expect(await platform.sendTheirs("work", "list", times(6, Number))).toBe(false);
        platform.wire = wire;
        await clock.sleep(10 * SECOND);
        await platform.sendTheirs("work", "list", times(6, Number));
        await clock.sleep(3 * MINUTE);
        expect(starts.map(({ n }) => n).sort()).toEqual([4, 5]);
      },
    ),
);

test.each([
  [30, 1],
  [30, 3],
  [300, 4],
])("the last of a list of %i runs, though two copies of its message are taken in at once (seed %i)", (length, seed) =>
  withCommands(
    (api) => debounced(api, (n) => ({ n, ms: 0, key: `k${n % 2}` })),
    async ({ platform, clock, starts }) => {
      const deliver = () => platform.sendTheirs("work", "list", times(length, Number));
      await Promise.all([deliver(), clock.sleep(2).then(deliver)]);
      await clock.sleep(3 * MINUTE);
      expect(starts.map(({ n }) => n).sort()).toEqual([length - 2, length - 1]);
    },
    { seed },
  ),
);

test.each([0, 1, 2].flatMap((unmapped) => [10, 120].map((seconds) => [unmapped, seconds])))(
  "the last of a list has the last word, though entry %i could not be mapped and is replayed after %i s",
  (unmapped, seconds) =>
    withCommands(
      (api, revision) =>
        debounced(
          api,
          (n) => ({ n, ms: 0, key: "k" }),
          (n) => (n === unmapped && !revision ? "" : `e${n}`),
        ),
      async ({ platform, clock, starts }) => {
        await platform.sendTheirs("work", "list", [0, 1, 2]);
        await clock.sleep(seconds * SECOND);
        platform.revision = () => 1;
        for (const [id, { status }] of [...platform.tables.items("receipts")])
          if (status?.S === "failed") await platform.operate("replay", { id });
        await clock.sleep(3 * MINUTE);
        expect(starts.map(({ n }) => n)).toEqual(unmapped === 2 && seconds > 60 ? [1, 2] : [2]);
      },
    ),
);

test.each([1, 2, 3, 4])(
  "the last of a list runs, though two triggers that share keys take it in at once (seed %i)",
  (seed) =>
    withCommands(
      (api) =>
        debounced(
          api,
          (n) => ({ n, ms: 0, key: `k${n % 2}` }),
          (n) => `e${n}`,
          ["theirs", "others"],
        ),
      async ({ platform, clock, starts }) => {
        const deliver = (source) => platform.sendTheirs("work", "list", times(30, Number), source);
        await Promise.all([deliver("theirs"), clock.sleep(2).then(() => deliver("others"))]);
        await clock.sleep(3 * MINUTE);
        expect(starts.map(({ n }) => n).sort()).toEqual([28, 29]);
      },
      { seed },
    ),
);
