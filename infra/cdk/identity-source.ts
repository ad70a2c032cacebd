import { Annotations, Reference, Tokenization } from "aws-cdk-lib";
import { CfnAuthorizer, CfnRoute } from "aws-cdk-lib/aws-apigatewayv2";
import { CfnUserPoolClient } from "aws-cdk-lib/aws-cognito";
import type { Construct } from "constructs";
import { DEFAULTS, OptionChecks, type Settings } from "../../shared/internal/definitions.ts";
import type { OncewardProps } from "./props.ts";

/** What a value refers to, if the app makes it. */
function targetOf(value = ""): unknown {
  const [token] = Tokenization.reverseString(value).tokens;
  return Reference.isReference(token) ? token.target : undefined;
}

/** Unless an app client lists the attributes that its users may write, they may write them all. */
function warnOfWritableClaims(service: Construct, authorizer: CfnAuthorizer | undefined, props: OncewardProps): void {
  const { multiTenant = true, tenantClaim = DEFAULTS.tenantClaim, rolesClaim = DEFAULTS.rolesClaim } = props;
  const { audience = [] } = Object(authorizer?.jwtConfiguration) as CfnAuthorizer.JWTConfigurationProperty;
  for (const { node, writeAttributes = [] } of audience.map(targetOf).filter(CfnUserPoolClient.isCfnUserPoolClient)) {
    const writable = [...(multiTenant ? [tenantClaim] : []), rolesClaim].filter(
      (claim) => claim.startsWith("custom:") && (writeAttributes.length === 0 || writeAttributes.includes(claim)),
    );
    if (writable.length > 0)
      Annotations.of(service).addWarningV2(
        "onceward:writable-claim",
        `${node.path} lets users set their own ${writable.join(" and ")}. Give the authorizer a client whose "writeAttributes" lists only other attributes.`,
      );
  }
}

/** Tells the functions where the token is that the authorizer verifies, once `guarded` has a route with that authorizer. */
export function claimSettings(
  service: Construct,
  guarded: Construct,
  props: OncewardProps,
  keepsLegacy: boolean,
  hasFlatTenants: boolean,
): Pick<Settings, "identitySource" | "flatClaims" | "flatTenants"> {
  const { authorizationType, authorizerId } = guarded.node.findAll().find(CfnRoute.isCfnRoute) as CfnRoute;
  const checks = new OptionChecks(service.node.id, "identity#where-the-token-is");
  checks.that(authorizationType === "JWT" || !props.identitySource, '"identitySource" is for a JWT authorizer');
  if (authorizationType !== "JWT") return {};
  const made = [targetOf(authorizerId)].find(CfnAuthorizer.isCfnAuthorizer);
  warnOfWritableClaims(service, made, props);
  const [source = props.identitySource, ...more] = made?.identitySource ?? [];
  checks.that(
    (props.identitySource ?? source) === source,
    `"identitySource" is ${props.identitySource}, and the authorizer's is ${source}; leave it out`,
  );
  const isKnown = more.length === 0 && /^\$request\.(header|querystring)\.\S+$/.test(source ?? "");
  if (!isKnown) {
    const advice = `Say where the authorizer finds its token, like identitySource: "${DEFAULTS.identitySource}"`;
    checks.that(!props.identitySource, advice);
    // Stopping would strand a stack that an earlier release deployed.
    Annotations.of(service).addWarningV2(
      "onceward:identity-source",
      `${advice}. Until then a claim's path finds nothing, and a role with a space in it counts as two.`,
    );
  }
  return {
    identitySource: isKnown ? (source === DEFAULTS.identitySource ? undefined : source) : "",
    flatClaims: (keepsLegacy && !!(props.authorizer ?? props.tenantClaim ?? props.rolesClaim)) || undefined,
    flatTenants: (hasFlatTenants && !!(props.authorizer ?? props.tenantClaim)) || undefined,
  };
}
