import { Logger } from "@aws-lambda-powertools/logger";

export const logger = new Logger({ serviceName: "peer" });

const set = (Dimensions, units) => ({
  Namespace: "Peer",
  Dimensions,
  Metrics: Object.entries(units).map(([Name, Unit]) => ({ Name, Unit })),
});
const CloudWatchMetrics = [
  set(
    [
      ["service", "name", "outcome"],
      ["service", "outcome"],
    ],
    { Count: "Count" },
  ),
  set([["service", "name"]], { Duration: "Milliseconds", Attempts: "Count" }),
];

/** Onceward's metrics, in the one log line. That costs less than Powertools' own Metrics would. */
export function report(fields) {
  const _aws = { Timestamp: Date.now(), CloudWatchMetrics };
  logger.info("handled", { name: "check-in-stock", Count: 1, ...fields, _aws });
}
