import type { HttpRoute } from "aws-cdk-lib/aws-apigatewayv2";
import type { Alarm } from "aws-cdk-lib/aws-cloudwatch";
import type { ITable, Table } from "aws-cdk-lib/aws-dynamodb";
import type { Alias, Function as Lambda } from "aws-cdk-lib/aws-lambda";
import type { Queue } from "aws-cdk-lib/aws-sqs";

// What the construct exposes.

export interface Tables {
  readonly receipts: Table;
  readonly audit: Table;
  /** By entity name. */
  readonly entities: Readonly<Record<string, Table>>;
  /** The tables that entities sit on and Onceward did not make, by the name that they give them. */
  readonly existing: Readonly<Record<string, ITable>>;
}

/** The resources of one command, query or subscriber. Its role and log group are on its function. */
export interface Endpoint {
  readonly function: Lambda;
  /** What its routes and queue call, if it has provisioned concurrency. */
  readonly alias?: Alias | undefined;
  readonly routes: readonly HttpRoute[];
  readonly queue?: Queue;
  readonly deadLetterQueue?: Queue;
}

export type SystemFunctions = Readonly<Record<"status" | "relay" | "sweeper" | "deadLetters", Lambda>>;

export type Alarms = Readonly<
  Record<"failedCommands" | "oldMessages" | "relayLagging" | "sweeperStopped" | "serverErrors" | "throttles", Alarm>
>;
