import { Duration, NestedStack, Stack } from "aws-cdk-lib";
import { Rule, RuleTargetInput, Schedule } from "aws-cdk-lib/aws-events";
import { LambdaFunction } from "aws-cdk-lib/aws-events-targets";
import { ManagedPolicy } from "aws-cdk-lib/aws-iam";
import type { Function as Lambda } from "aws-cdk-lib/aws-lambda";
import type { Construct } from "constructs";
import { JOB_COMMAND, JOB_SETTINGS, present, queueName } from "../../shared/internal/definitions.ts";
import { acknowledge } from "./acknowledge.ts";
import { allow } from "./allow.ts";
import { useOfTableKey } from "./encryption.ts";
import type { ServiceParts } from "./function.ts";
import { createFunction } from "./function.ts";
import { appendToAudit, CHANGE_RECEIPTS, CONSUME_QUEUE } from "./grants.ts";
import { consume, consumeDeadLetters, createQueues, sendTo } from "./queues.ts";
import { tableNames } from "./tables.ts";

/** This many tables fit in one managed policy, and in one rule's input. */
const TABLES_AT_ONCE = 24;
const ON_ITEMS = ["Scan", "BatchGetItem", "PutItem", "UpdateItem", "DeleteItem", "ConditionCheckItem"].map(
  (action) => `dynamodb:${action}`,
);

/** The function and queue that run jobs and imports. They have a nested stack to themselves, to spare the parent's 500 resources. */
export function createJobs(service: Construct, parts: ServiceParts, deadLetters: Lambda): Lambda {
  const { manifest, tables } = parts;
  const scope = new NestedStack(service, "Jobs");
  const definition = { name: JOB_COMMAND, ...JOB_SETTINGS, batchSize: JOB_SETTINGS.delivery.batchSize };
  const queues = createQueues(scope, parts, definition);
  const statements = [
    allow(CHANGE_RECEIPTS, [tables.receipts.tableArn]),
    appendToAudit(tables),
    allow(CONSUME_QUEUE, [queues.queue.queueArn]),
    ...sendTo(scope, parts, [queueName(parts.settings.service, "*", false)]),
    ...Object.values(tables.existing).flatMap(useOfTableKey),
  ];
  acknowledge(scope, "IAM5", "A job may send any of this service's commands, whose queues share a unique prefix.");
  const made = createFunction(scope, parts, { ...definition, statements });
  consume(queues.queue, parts, definition, queues.queue, made);
  consumeDeadLetters(parts, definition, queues, deadLetters);

  for (let from = 0; from < manifest.entities.length; from += TABLES_AT_ONCE) {
    const entities = manifest.entities.slice(from, from + TABLES_AT_ONCE);
    // From their names, so that each table takes one of the stack's 200 parameters.
    const arns = Object.values(tableNames(tables, entities)).map((resourceName) =>
      Stack.of(scope).formatArn({ service: "dynamodb", resource: "table", resourceName }),
    );
    new ManagedPolicy(scope, `Tables${from}`, {
      roles: present([made.role]),
      statements: [allow(ON_ITEMS, [...new Set(arns)])],
    });
    // One with no rules is checked too, so that a rollback to it is noticed.
    const ours = entities.filter(({ mapping }) => !mapping);
    if (ours.length === 0) continue;
    const event = RuleTargetInput.fromObject({ tables: tableNames(tables, ours) });
    new Rule(scope, `CheckIndexes${from}`, {
      schedule: Schedule.rate(Duration.minutes(1)),
      targets: [new LambdaFunction(made, { event, retryAttempts: 0 })],
    });
  }
  return made;
}
