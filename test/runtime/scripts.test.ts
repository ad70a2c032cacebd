import { ScanCommand } from "@aws-sdk/client-dynamodb";
import { expect, test } from "vitest";
import { serviceBeside } from "../support/beside.ts";
import { seeded, times } from "../support/random.ts";
import { entities, IDS, keyOf, Model, scriptRunners, scriptWriter } from "./scripts.ts";

const answerIn = ({ status, result, code }) =>
  status === "succeeded" ? result : status === "rejected" ? code : "error";

test.each([1, 2, 3, 4])(
  "seed %i: reads, writes and messages, through inner commands, sequences, batches and conflicts, come to what a plain model does",
  async (seed) => {
    const [random, scripts, model] = [seeded(seed), [], new Model()];
    const seen = { sent: new Map(), calls: [], order: [] };
    const write = scriptWriter(random, scripts);
    const families = [false, true].map((hasSteps) => scriptRunners(scripts, seen, hasSteps));
    await using service = await serviceBeside(undefined, { definitions: families.flatMap(Object.values) });

    for (let round = 0; round < 16; round++) {
      const [way, hasSteps] = [["sync", "sequence", "deferred", "ordered"][round % 4], random.chance(0.3)];
      const [definition, tenant, now] = [
        families[Number(hasSteps)][way],
        random.pick(["p", "q"]),
        service.now.getTime(),
      ];
      const script = () => write({ now, hasSteps, mayThrow: way === "sync" || way === "deferred" });
      const expected = (number) => model.run(scripts, number, tenant, now);
      const caller = service.as({ tenant });
      const id = random.pick(IDS);
      const contended = model.state.items[keyOf("things", tenant, id)];
      if (contended && !contended.until) caller.forceConflict(entities.things.key(id));

      if (way === "sync") {
        const number = script();
        expect(answerIn(await caller.send(definition, { script: number }))).toBe(expected(number));
      } else if (way === "sequence") {
        const numbers = times(3, script);
        const { result } = await caller.send(definition, { scripts: numbers });
        expect(result.steps.map(answerIn)).toEqual(numbers.map(expected));
      } else {
        const accepted = new Map();
        seen.order = [];
        for (const number of times(2 + random.below(6), script))
          accepted.set(number, await caller.send(definition, { script: number, line: "one" }));
        await service.drain({ copies: random.pick([1, 1, 2]) });
        expect(way === "ordered" ? seen.order : seen.order.toSorted((a, b) => a - b)).toEqual([...accepted.keys()]);
        for (const number of seen.order)
          expect(answerIn(await caller.status(accepted.get(number)))).toBe(expected(number));
      }

      await service.drain();
      const stored = {};
      for (const entity of Object.keys(entities)) {
        const { Items } = await service.dynamodb.send(new ScanCommand({ TableName: service.tableOf(entity) }));
        for (const { id, n, _tenant } of Items) if (id) stored[keyOf(entity, _tenant?.S, id.S)] = Number(n.N);
      }
      const { items, sent, published } = model.state;
      expect(stored).toEqual(Object.fromEntries(Object.entries(items).map(([key, { n }]) => [key, n])));
      expect([...seen.sent.values()].sort()).toEqual(sent.toSorted());
      expect(
        service
          .events()
          .map(({ data }) => data.n)
          .sort(),
      ).toEqual(published.toSorted());
      await service.advance(random.chance(0.25) ? { hours: 1 } : { seconds: 1 });
    }
    for (const side of [0, 1]) expect(new Set(seen.calls.map((call) => call[side])).size).toBe(seen.calls.length);
  },
);
