export const METRICS_NAMESPACE = "Onceward";

type Unit = "Count" | "Milliseconds" | "Seconds";

/** Tells CloudWatch which fields of a log line are metrics, in its embedded metric format. */
export function metrics(dimensions: readonly (readonly string[])[], units: Readonly<Record<string, Unit>>): object {
  const Metrics = Object.entries(units).map(([Name, Unit]) => ({ Name, Unit }));
  return { Namespace: METRICS_NAMESPACE, Dimensions: dimensions, Metrics };
}

/** Counts a command, whether its chain handled it or its transport refused it. */
export const BY_OUTCOME: object = metrics(
  [
    ["service", "name", "outcome"],
    ["service", "outcome"],
  ],
  { Count: "Count" },
);

export interface LogLine {
  readonly level: "info" | "warn" | "error";
  readonly message: string;
  readonly metrics?: readonly object[];
  readonly [field: string]: unknown;
}

/** One line of JSON. JSON escapes line breaks, so no text can forge a second line. */
export function formatLogLine(service: string, now: number, { metrics: CloudWatchMetrics, ...line }: LogLine): string {
  const _aws = CloudWatchMetrics && { Timestamp: now, CloudWatchMetrics };
  return `${JSON.stringify({ time: new Date(now).toISOString(), service, ...line, _aws })}\n`;
}

/** An error's name and message, with those of its causes. */
export function describeError(error: unknown, depth = 0): string {
  if (!(error instanceof Error)) return typeof error === "string" ? error : `a thrown ${typeof error}`;
  const cause = error.cause === undefined || depth >= 3 ? "" : `, caused by ${describeError(error.cause, depth + 1)}`;
  return `${error.name}: ${error.message}${cause}`;
}

/** Fit to store: bounded, and with no half of a surrogate pair at the cut. */
export function brief(text: string): string {
  return (text.length > 2000 ? `${text.slice(0, 2000)}...` : text).toWellFormed();
}
