export const REGION = "us-east-1";
/** The account that fauxqs puts in its ARNs. */
export const ACCOUNT = "000000000000";

/** Settings for an SDK client that can reach only `endpoint`. */
export function localClient(endpoint: string, accessKeyId: string) {
  return { endpoint, region: REGION, credentials: { accessKeyId, secretAccessKey: "local" } };
}

/** An environment in which no SDK can find real credentials or a real endpoint. */
export function offlineEnvironment(endpoint: string, accessKeyId: string): Record<string, string> {
  return {
    AWS_ENDPOINT_URL: endpoint,
    AWS_ACCESS_KEY_ID: accessKeyId,
    AWS_SECRET_ACCESS_KEY: "local",
    AWS_REGION: REGION,
    AWS_DEFAULT_REGION: REGION,
    AWS_EC2_METADATA_DISABLED: "true",
    CDK_DISABLE_CLI_TELEMETRY: "true",
  };
}
