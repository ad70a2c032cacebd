import { Logger } from "@aws-lambda-powertools/logger";
import { Metrics } from "@aws-lambda-powertools/metrics";

// What Powertools' logger and metrics would add to a cold start, by themselves.
const [logger, metrics] = [new Logger({ serviceName: "peer" }), new Metrics({ namespace: "peer" })];

export function handler() {
  logger.info("handled");
  metrics.addMetric("Count", "Count", 1).publishStoredMetrics();
  return { statusCode: 200 };
}
