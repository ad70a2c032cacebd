import { GetSecretValueCommand, SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import type { Settings } from "../definitions/deployment.ts";
import type { ReadSecret } from "../definitions/secret.ts";
import { own } from "../values/json-value.ts";
import { sdkOptions } from "./sdk-options.ts";

/** Only the bundle of a function that declares a secret holds this. */
export function secretsManager({ secretIds }: Settings): ReadSecret {
  let client: SecretsManagerClient | undefined;
  return async (name) => {
    // Locally, declared secrets come from the runner even if the project runs a Secrets Manager of its own.
    client ??= new SecretsManagerClient({ ...sdkOptions(), maxAttempts: 3, endpoint: process.env.AWS_ENDPOINT_URL });
    const { SecretString, SecretBinary } = await client.send(
      new GetSecretValueCommand({ SecretId: own(secretIds, name) }),
    );
    return SecretString ?? new TextDecoder().decode(SecretBinary);
  };
}
