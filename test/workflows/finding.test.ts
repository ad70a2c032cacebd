import { expect, test } from "vitest";
import * as z from "zod";
import { find } from "../../infra/operations/find.ts";
import { operatorOf, serviceBeside } from "../support/beside.ts";
import { workflow } from "./support.ts";

test.each([true, false])(
  "with reuseKeys %s, a key finds a run that has ended and changed no item",
  async (reuseKeys) => {
    const flow = workflow({
      reuseKeys,
      signals: { go: z.object({}) },
      stages: { start: ({ wait }) => wait({ go: "end" }), end: ({ done }) => done() },
    });
    const service = await serviceBeside(undefined, { definitions: [flow] });
    const searched = {
      runtime: operatorOf(service, service.dynamodb),
      listing: async () => [
        { name: "flow", kind: "command", workflow: { key: "id", stages: ["start", "end"], signals: {} } },
      ],
      entities: async () => [],
    };
    const { id } = await service.send(flow, { id: "a" });
    await service.drain();
    await service.signal(flow, "a", "go", {});
    await service.drain();
    expect((await find(searched, ["a"], "test")).work).toMatchObject([{ id, status: "succeeded" }]);
  },
);
