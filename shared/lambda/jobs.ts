import type { Entity } from "../definitions/entity.ts";
import type { Operation } from "../definitions/operation.ts";
import { draining } from "../execution/create-runtime.ts";
import type { LambdaContext } from "../execution/lambda-types.ts";
import { checkFills } from "../jobs/fill-check.ts";
import { entitiesAmong, jobCommand } from "../jobs/job-command.ts";
import { queueConsumer } from "../queue/consumer.ts";
import type { QueueEvent } from "../queue/message.ts";
import { describeError } from "../values/log-line.ts";
import { lambdaRuntime } from "./runtime.ts";
import { postponeOnSqs, sqsOutbox } from "./sqs.ts";

/** What the rule that checks entities' signatures sends, every minute. */
interface FillCheck {
  /** Table names by entity name. They would not all fit in the environment. */
  readonly tables: Readonly<Record<string, string>>;
}

export function jobs(parts: {
  readonly exports: readonly (Entity | Operation)[];
}): (event: QueueEvent | FillCheck, context: LambdaContext) => Promise<unknown> {
  const runtime = lambdaRuntime({ sqsOutbox });
  const entityNamed = entitiesAmong(parts.exports);
  const consume = draining(runtime, queueConsumer(runtime, jobCommand(entityNamed), postponeOnSqs(runtime.settings)));
  const settled = new Set<string>();
  const check = async ([name, table]: [string, string]): Promise<void> => {
    try {
      if (!settled.has(name) && (await checkFills(runtime, entityNamed(name), table))) settled.add(name);
    } catch (error) {
      runtime.log({
        level: "warn",
        message: "an entity's indexes could not be checked",
        entity: name,
        reason: describeError(error),
      });
    }
  };
  return async (event, context) =>
    "Records" in event ? consume(event, context) : void (await Promise.all(Object.entries(event.tables).map(check)));
}
