import { RemovalPolicy } from "aws-cdk-lib";
import { HttpRoute, type IHttpApi } from "aws-cdk-lib/aws-apigatewayv2";
import { OptionChecks } from "../../shared/internal/definitions.ts";
import { own } from "../../shared/internal/values.ts";
import { hasFunction, type Manifest } from "../build/manifest.ts";
import { DEAD_LETTER_DAYS, QUEUE_DAYS } from "./endpoint.ts";
import { OPTIONAL_METRICS } from "./monitoring.ts";
import type { OncewardProps } from "./props.ts";

/** Each prop, so that the compiler notices one that is missing here. */
const PROPS = Object.keys({
  directory: 0,
  authorizer: 0,
  rolesClaim: 0,
  tenantClaim: 0,
  multiTenant: 0,
  operatorRole: 0,
  api: 0,
  basePath: 0,
  cors: 0,
  throttle: 0,
  domain: 0,
  routeQuota: 0,
  receiptRetention: 0,
  auditRetention: 0,
  logRetention: 0,
  maxHops: 0,
  alarmTopic: 0,
  metrics: 0,
  functionOptions: 0,
  provisionedConcurrency: 0,
  secrets: 0,
  encryptionKey: 0,
  deletionProtection: 0,
  removalPolicy: 0,
  lockFile: 0,
} satisfies Record<keyof OncewardProps, 0>);

const MAX_INTEGRATIONS = 300;
const DEFAULT_ROUTE_QUOTA = 300;

export function checkProps(id: string, props: OncewardProps): void {
  const leastDays = QUEUE_DAYS + DEAD_LETTER_DAYS + 1;
  const { removalPolicy, metrics = [] } = props;
  new OptionChecks(id)
    .keys(props, PROPS)
    .keys(props.domain, ["name", "certificate", "zone"], "domain.")
    .integer("maxHops", props.maxHops, 1, 100)
    .integer("routeQuota", props.routeQuota, 1, 100_000)
    .that(/^(\/[\w.~-]+)*$/.test(props.basePath ?? ""), '"basePath" must look like /shop')
    .that(
      !props.api || !(props.cors ?? props.throttle ?? props.domain),
      '"cors", "throttle" and "domain" apply to a new API; set them on yours',
    )
    .that((props.auditRetention?.toDays({ integral: false }) ?? 1) >= 1, '"auditRetention" must be at least a day')
    .that(
      (props.receiptRetention?.toDays({ integral: false }) ?? leastDays) >= leastDays,
      `"receiptRetention" must be at least ${leastDays} days, so that a receipt outlives every copy of its message`,
    )
    .that(removalPolicy !== RemovalPolicy.SNAPSHOT, '"removalPolicy" cannot be SNAPSHOT, which tables do not have')
    .that(
      !props.deletionProtection || removalPolicy !== RemovalPolicy.DESTROY,
      'a stack with "deletionProtection" could not be destroyed; remove it or "removalPolicy"',
    )
    .that(
      Array.isArray(metrics) && metrics.every((name) => OPTIONAL_METRICS.includes(name)),
      `"metrics" must be a list of some of ${OPTIONAL_METRICS.join(", ")}`,
    );
}

/** Checks the props against what is defined. */
export function checkAgainst(id: string, props: OncewardProps, { definitions }: Manifest): void {
  const { provisionedConcurrency = {}, functionOptions } = props;
  const routed = definitions.filter((definition) => definition.routed).length;
  const checks = new OptionChecks(id)
    .that(
      routed < MAX_INTEGRATIONS,
      `an HTTP API holds ${MAX_INTEGRATIONS} integrations, and this needs ${routed + 1}; split the service`,
    )
    .keys(
      provisionedConcurrency,
      definitions.filter(hasFunction).map(({ name }) => name),
      "provisionedConcurrency.",
    );
  const declared = definitions.flatMap(({ secrets }) => secrets);
  for (const name of Object.keys(props.secrets ?? {}))
    checks.that(declared.includes(name), `"secrets" names "${name}", which no definition uses`);
  for (const { name, lambda } of definitions) {
    const reserved = lambda.concurrency ?? functionOptions?.reservedConcurrentExecutions;
    checks.integer(`provisionedConcurrency.${name}`, own(provisionedConcurrency, name), 0, reserved ?? 100_000);
  }
}

/** Counts every route of the API in this app, since several services may share it. */
export function routeFaults(api: IHttpApi, quota: number = DEFAULT_ROUTE_QUOTA): string[] {
  const routes = api.node.root.node
    .findAll()
    .filter((each) => each instanceof HttpRoute && each.httpApi === api).length;
  return routes > quota
    ? [
        `The API has ${routes} routes, and its quota is ${quota}. Split the service, or have AWS raise the quota and set "routeQuota".`,
      ]
    : [];
}
