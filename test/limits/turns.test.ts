import { expect, test } from "vitest";
import { countsOf } from "../../shared/limits/counts.ts";
import { lineName, tagOf } from "../../shared/limits/keys.ts";
import { Part } from "../../shared/limits/part.ts";
import { askAsQueued, termsAt } from "../../shared/limits/requests.ts";
import { times } from "../support/random.ts";

const NOW = 1e12;

test.each([
  ["is called to a slot does not wait", true, "let-in"],
  ["has just come waits", false, "lined"],
])("work that %s for a rate's turns that are kept by others in the slot's line", (_, isCalled, answer) => {
  const limits = { rate: { count: 3, perSeconds: 1, by: "tenant" }, concurrency: { count: 1 } };
  const all = countsOf("work", limits).map((count, position) => {
    const place = { key: { id: `_limit.work.${position}` }, count, definition: "work", part: 0 };
    const part = new Part(undefined, 0, NOW);
    return { place, part, line: part.line(lineName(place), termsAt(place)) };
  });
  const [rate, slots] = all;
  rate.line.away = Object.fromEntries(times(3, (n) => [tagOf(`work.other-${n}`), NOW + 60_000]));
  if (isCalled) slots.line.calls[tagOf("work.own")] = NOW;
  const comer = { id: "work.own", holder: tagOf("work.own") + tagOf("writer"), until: NOW + 10_000, calls: [] };
  expect(askAsQueued(all, comer, { graceMs: 0, patientUntil: NOW, shards: () => 1 }, NOW).is).toBe(answer);
});
