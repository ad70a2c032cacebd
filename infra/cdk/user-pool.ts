import { CfnOutput } from "aws-cdk-lib";
import { ClientAttributes, Mfa, StringAttribute, UserPool, type UserPoolClient } from "aws-cdk-lib/aws-cognito";
import type { Construct } from "constructs";
import { acknowledge } from "./acknowledge.ts";
import type { OncewardProps } from "./props.ts";
import { removalPolicyOf } from "./retention.ts";

/** A pool whose users are made by an administrator, and can neither set nor change their tenant. */
export function createUserPool(
  scope: Construct,
  roles: Iterable<string>,
  props: OncewardProps,
): { pool: UserPool; client: UserPoolClient; groups: Record<string, Construct> } {
  const pool = new UserPool(scope, "Users", {
    selfSignUpEnabled: false,
    customAttributes: { tenant: new StringAttribute({ minLen: 1, maxLen: 256, mutable: false }) },
    passwordPolicy: {
      minLength: 12,
      requireDigits: true,
      requireLowercase: true,
      requireUppercase: true,
      requireSymbols: true,
    },
    mfa: Mfa.OPTIONAL,
    mfaSecondFactor: { otp: true, sms: false },
    removalPolicy: removalPolicyOf(props),
    deletionProtection: props.deletionProtection,
  });
  acknowledge(
    pool,
    "COG2",
    "MFA is offered but not forced, so that a first call can be made from a terminal. Bring an authorizer to force it.",
  );
  acknowledge(
    pool,
    "COG8",
    "The Plus plan is charged for every user. Bring an authorizer on your own pool to have it.",
  );
  const groups = Object.fromEntries(
    [...roles].map((groupName) => [groupName, pool.addGroup(`Group-${groupName}`, { groupName })]),
  );

  const client = pool.addClient("Client", {
    authFlows: { userPassword: true, userSrp: true },
    disableOAuth: true,
    preventUserExistenceErrors: true,
    readAttributes: new ClientAttributes()
      .withStandardAttributes({ email: true, emailVerified: true })
      .withCustomAttributes("tenant"),
    // Left unset, this would let a client write every attribute.
    writeAttributes: new ClientAttributes().withStandardAttributes({ email: true }),
  });
  new CfnOutput(scope, "UserPoolId", { value: pool.userPoolId });
  new CfnOutput(scope, "UserPoolClientId", { value: client.userPoolClientId });
  return { pool, client, groups };
}
