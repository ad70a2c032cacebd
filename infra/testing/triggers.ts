import type { HttpResponse, Operation } from "../../shared/internal/definitions.ts";
import { present, statusDocument } from "../../shared/internal/definitions.ts";
import type { Inlet, Runtime } from "../../shared/internal/runtime.ts";
import { inletsOf, runSchedule, takeIn, triggeredHandler } from "../../shared/internal/runtime.ts";
import { toJson, uniqueToken } from "../../shared/internal/values.ts";
import { chooseTrigger } from "../operations/fire.ts";
import { answerOf } from "./caller.ts";
import { type Injector, type Invoke, untilAnswered } from "./injector.ts";
import { contextWith } from "./queues.ts";
import type { TestService } from "./test-service.ts";

/** The test service's ways to set off a trigger. */
export function triggerControls(
  runtime: Runtime,
  operations: ReadonlyMap<string, Operation>,
  invoke: Invoke,
  injector: Injector | undefined,
): Pick<TestService, "fire" | "webhook"> & { tick(isOutage: boolean): Promise<void> } {
  const inlets = [...operations.values()].flatMap((operation) => inletsOf(runtime, operation));
  const deliver = async <T>({ operation }: Inlet, what: "request" | "message", take: () => Promise<T>): Promise<T> => {
    const answer = await untilAnswered(invoke, operation, take);
    if (injector?.isDuplicated(operation.name, what)) await untilAnswered(invoke, operation, take);
    return answer;
  };
  return {
    async fire(command, { trigger, body, at = new Date(runtime.now()), id = uniqueToken(), headers = {} } = {}) {
      const own = inlets.filter(({ operation }) => operation.name === command.name);
      const label = chooseTrigger(
        command.name,
        own.map((inlet) => inlet.label),
        trigger,
      );
      const text = label.startsWith("schedule:")
        ? at.toISOString()
        : typeof body === "string"
          ? body
          : (toJson(body, "the body") ?? "");
      const inlet = own.find((each) => each.label === label) as Inlet;
      const incoming = { body: text, id, headers: label.startsWith("webhook:") ? inLowerCase(headers) : headers };
      const { accepted, failed } = await deliver(inlet, "message", () => takeIn(inlet, incoming));
      return present(await runtime.receipts.read(present([...accepted, failed]))).map((receipt) =>
        answerOf(statusDocument(receipt, runtime.now()), false),
      );
    },
    async webhook(path, { body = "", headers = {}, method = "POST" }) {
      const [route = "", rawQueryString] = path.split(/\?(.*)/s);
      const inlet = inlets.find(({ trigger: { wiring } }) => wiring.type === "webhook" && wiring.path === route);
      if (!inlet) throw new Error(`no definition of this test service has a webhook at ${route}`);
      const event = {
        ...{ routeKey: `${method} ${route}`, rawPath: route, rawQueryString, requestContext: { http: { method } } },
        headers: inLowerCase(headers),
        body: Buffer.from(body).toString("base64"),
        isBase64Encoded: true,
      };
      const handler = triggeredHandler(runtime, inlet.operation, async () => undefined);
      const answer = (await deliver(inlet, "request", () => handler(event, contextWith()))) as HttpResponse;
      return { status: answer.statusCode, body: answer.body ?? "" };
    },
    async tick(isOutage) {
      for (const inlet of inlets.filter(({ trigger }) => trigger.wiring.type === "schedule")) {
        if (isOutage) await runSchedule(inlet);
        // Had the time really passed, each tick would have come on time, and found the one before it ended.
        else while (await runSchedule(inlet, { missed: "all", overlap: true }));
      }
    },
  };
}

function inLowerCase(headers: Readonly<Record<string, string>>): Record<string, string> {
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]));
}
