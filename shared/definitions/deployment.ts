/** The environment variable that holds a function's settings as JSON. */
export const SETTINGS_VARIABLE = "ONCEWARD";

/** What the construct tells each function about its deployment. */
export interface Settings {
  /** Unique to one construct. Queue names and metrics carry it. */
  readonly service: string;
  readonly receiptsTable: string;
  readonly auditTable: string;
  /** Table names by entity name. */
  readonly entityTables: Readonly<Record<string, string>>;
  /** A queue's URL, up to its name. */
  readonly queueUrlBase: string;
  readonly topicArn: string;
  readonly basePath: string;
  readonly multiTenant: boolean;
  readonly tenantClaim: string;
  readonly rolesClaim: string;
  readonly operatorRole: string;
  readonly receiptDays: number;
  readonly auditDays?: number | undefined;
  readonly maxHops: number;
  /** The name or ARN in Secrets Manager of each secret that the function declares. */
  readonly secretIds?: Readonly<Record<string, string>> | undefined;
  readonly omittedMetrics?: readonly string[] | undefined;
}

export const DEFAULTS = {
  basePath: "",
  tenantClaim: "custom:tenant",
  rolesClaim: "cognito:groups",
  operatorRole: "operator",
  receiptDays: 30,
  maxHops: 16,
} as const;

export function queueName(service: string, name: string, fifo: boolean, suffix = ""): string {
  return `${service}-${name}${suffix}${fifo ? ".fifo" : ""}`;
}

/** No definition's name holds an underscore, so no queue is mistaken for a dead-letter queue. */
export const DEAD_LETTER_SUFFIX = "_dead";

/** A queue's visibility timeout is this many of its function's timeouts, as Lambda advises. */
export const TIMEOUTS_WHILE_HIDDEN = 6;
