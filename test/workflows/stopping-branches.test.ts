import { describe, expect, test } from "vitest";
import * as z from "zod";
import { command } from "../support/definitions.ts";
import { linesOf, scribe, sending, started, workflow, write } from "./support.ts";

const trouble = new Map([
  ["bad", "reject"],
  ["broken", "throw"],
]);
const sleeper = workflow({
  name: "sleeper",
  key: undefined,
  input: z.object({ minutes: z.number() }),
  stages: { start: ({ input, wait }) => wait({}, { minutes: input.minutes, next: "end" }), end: ({ done }) => done() },
});

function fanning(
  branch,
  inputs,
  options,
  report = async ({ branches: { outcomes, stoppedBy, ...counts } }) => ({
    ...counts,
    stoppedBy,
    ...(await outcomes()),
  }),
) {
  const start = ({ fanOut }) => fanOut.branch(inputs, { next: "report", ...options });
  const stages = { start, report: async (context) => context.done(await report(context)) };
  return started(workflow({ output: z.any(), sends: sending({ branch }), stages }));
}
const ofLines = (lines, options) =>
  fanning(
    scribe(trouble),
    lines.map((line) => ({ line })),
    { atOnce: 1, ...options },
  );

test.each([
  [{ failures: 2 }, { succeeded: 1, rejected: 1, failed: 1, skipped: 2, stoppedBy: "failures" }],
  [{ successes: 1 }, { succeeded: 1, rejected: 1, failed: 0, skipped: 3, stoppedBy: "successes" }],
  [
    { failures: 3, successes: 4 },
    { succeeded: 3, skipped: 0 },
  ],
])("a fan-out stops after %j", async (stopAfter, counts) => {
  const { now } = await ofLines(["bad", "a", "broken", "b", "c"], { stopAfter });
  expect((await now()).result).toMatchObject(counts);
});

test("the first to succeed cancels the others", async () => {
  const { service, now } = await fanning(sleeper, [{ minutes: 90 }, { minutes: 1 }], { stopAfter: { successes: 1 } });
  await service.advance({ minutes: 2, drain: true });
  expect((await now()).result.items.map(({ status }) => status)).toEqual(["cancelled", "succeeded"]);
});

test.each([
  [{ seconds: 30 }, 0.2],
  [{ hours: 5 }, 200],
])(
  "a timeout of %j cancels what is left, on time, and the status has the counts until then",
  async (timeout, minutes) => {
    const inputs = [minutes, 10_000, 10_000, 10_000].map((each) => ({ minutes: each }));
    const { service, now } = await fanning(sleeper, inputs, { atOnce: 2, timeout });
    await service.advance({ seconds: (timeout.seconds ?? timeout.hours * 3600) - 2, drain: true });
    expect(await now()).toMatchObject({
      status: "waiting",
      branches: { total: 4, running: 2, succeeded: 1, hasMore: false },
    });
    await service.advance({ seconds: 4, drain: true });
    expect((await now()).result).toMatchObject({ succeeded: 1, cancelled: 2, skipped: 1, stoppedBy: "timeout" });
  },
);

test.each([
  [{ stopAfter: {} }, "is like { failures: 3 }"],
  [{ stopAfter: { failure: 1 } }, 'did you mean "failures"'],
  [{ stopAfter: { successes: 0 } }, "a whole number from 1"],
  [{ stopAfter: { failures: 2 }, onFailure: "stop" }, 'leave out "onFailure"'],
  [{ timeout: { hour: 1 } }, 'did you mean "hours"'],
  [{ failedBranches: "drop" }, '"keep" or "discard"'],
])("%j is refused", async (options, why) => {
  const { service } = await ofLines(["a"], options);
  expect((await service.failed())[0].error).toContain(why);
});

test.each([
  ["keep", 2],
  ["discard", 0],
])(
  'with failedBranches "%s", an outcome says why its branch failed, and %i set off the alarm',
  async (failedBranches, alarms) => {
    const { service, now } = await ofLines([7, "broken", "a"], { onFailure: "continue", failedBranches });
    expect((await now()).result.items).toMatchObject([
      { status: "failed", reason: expect.stringContaining("#/line") },
      { status: "failed", reason: expect.stringContaining("the pen is dry") },
      { status: "succeeded" },
    ]);
    expect([(await service.failed()).length, service.logs.filter(({ Failed }) => Failed).length]).toEqual([
      alarms,
      alarms,
    ]);
  },
);

test("a result is JSON, or with its schema, decoded", async () => {
  const euros = z.codec(z.int(), z.number(), { decode: (n) => n / 100, encode: (n) => n * 100 });
  const output = z.object({ at: z.date(), euros });
  const seen = [];
  const branch = command("branch", { output, handle: () => ({ at: new Date(0), euros: 2.5 }) });
  await fanning(branch, [{}], {}, async ({ branches }) => {
    for (const page of [{}, { output }]) seen.push((await branches.outcomes(page)).items[0].result);
  });
  expect(seen).toEqual([
    { at: "1970-01-01T00:00:00.000Z", euros: 250 },
    { at: new Date(0), euros: 2.5 },
  ]);
});

describe("a failed branch is replayed", () => {
  async function replayedAfter(report) {
    const dry = new Map([["book", "throw"]]);
    const start = ({ undo, fanOut }) => {
      undo.scribe({ line: "unbook" });
      return fanOut.scribe([{ line: "book" }], { next: "report" });
    };
    const { service } = await started(workflow({ sends: sending({ scribe: scribe(dry) }), stages: { start, report } }));
    dry.clear();
    const refusal = await service.replay((await service.failed())[0].id).catch(({ message }) => message);
    await service.drain();
    return [refusal, await linesOf(service)];
  }

  test("unless its run has been undone", async () => {
    expect(await replayedAfter(({ reject }) => reject("no"))).toEqual([
      expect.stringContaining("has been undone"),
      ["unbook"],
    ]);
    expect(await replayedAfter(({ done }) => done())).toEqual([undefined, ["book"]]);
  });
});

test("a run that has failed in the middle of a fan-out goes on as soon as it is replayed", async () => {
  const inputs = [{ minutes: 600 }, { minutes: 0 }];
  const stages = {
    start: ({ fanOut }) => fanOut.sleeper(inputs, { atOnce: 1, next: "end" }),
    end: ({ done }) => done(),
  };
  const whole = workflow({ sends: sending({ sleeper }), stages });
  const { service, run, now } = await started(whole);
  await service.advance({ hours: 9, drain: true });
  await service.deploy({ definitions: [workflow({ stages }), sleeper], accept: ["definition:flow"] });
  await service.advance({ minutes: 70, drain: true });
  expect((await now()).code).toBe("cannot-go-on");
  await service.deploy({ definitions: [whole] });
  await service.replay(run.id);
  expect((await now()).status).toBe("succeeded");
});

test.each([
  ["is refused once its parent has been undone", ({ reject }) => reject("no"), "has been undone", []],
  ["goes on if its parent has succeeded", ({ done }) => done(), "moved", ["book"]],
])("a move of a failed child workflow %s", async (_, report, answer, lines) => {
  const stages = {
    start: ({ next }) => next("ask"),
    ask: () => Promise.reject(new Error("down")),
    book: ({ tx, done }) => write(tx, "book").then(() => done()),
  };
  const child = workflow({ name: "child", delivery: { attempts: 1 }, stages });
  const start = ({ fanOut }) => fanOut.child([{}], { next: "report" });
  const { service } = await started(workflow({ sends: sending({ child }), stages: { start, report } }));
  const moving = service.move((await service.failed())[0].id, "book");
  expect(await moving.then(() => "moved", String)).toContain(answer);
  await service.drain();
  expect(await linesOf(service)).toEqual(lines);
});
