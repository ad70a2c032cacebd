import { UserError } from "../user-error.ts";

/** The key in a project's CDK context that keeps or drops unsafe old behaviour. docs/upgrading.md lists what that is. */
export const LEGACY_SWITCH = "onceward:legacy";

/** A project that says nothing keeps it. `--context` gives every value as text. */
export function keepsLegacy(value: unknown = true): boolean {
  if (!["true", "false"].includes(String(value)))
    throw new UserError(`"${LEGACY_SWITCH}" must be true or false, and is ${JSON.stringify(value)}`);
  return String(value) === "true";
}
