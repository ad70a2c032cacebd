import { type IResource, Stack, Token, TokenComparison } from "aws-cdk-lib";
import type { IConstruct } from "constructs";
import { digest } from "../../shared/internal/values.ts";

// What synthesis can know of a resource that the user hands in.

/** Its account or its region, if that is known and may not be the one that `scope` is deployed to. */
export function ownPlace(scope: IConstruct, { env }: IResource, part: "account" | "region"): string | undefined {
  return Token.isUnresolved(env[part]) || env[part] === Stack.of(scope)[part] ? undefined : env[part];
}

/** A stack that names no account or region could be anywhere, so nothing is known to be elsewhere. */
export function isElsewhere(scope: IConstruct, { env }: IResource): boolean {
  return (["account", "region"] as const).some(
    (part) => Token.compareStrings(env[part], Stack.of(scope)[part]) === TokenComparison.DIFFERENT,
  );
}

/** A construct id that stays with the resource, whatever the triggers call it. `name` is its name or its ARN. */
export function idFor(resource: IConstruct, name: string): string {
  return `Source-${digest(Token.isUnresolved(name) ? resource.node.addr : name).slice(0, 10)}`;
}
