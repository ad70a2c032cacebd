import type { Allow } from "../../definitions/access.ts";
import { Refusal } from "../../values/problem.ts";
import type { Stage } from "./execution.ts";

type Conditions = Exclude<Allow, string>;

function deny(detail: string): never {
  throw new Refusal(403, "forbidden", detail);
}

/** Checks the tenant, roles and scopes. A queue's sender has none: permission to send was its authorization. */
export function authorize(allow: Allow | undefined): Stage {
  const { roles, scopes }: Conditions = typeof allow === "object" ? allow : {};
  return {
    name: "authorize",
    before({ event: { draft, runtime } }) {
      const { caller, tenant } = draft;
      if (allow === undefined || allow === "public" || caller.kind === "queue") return;
      if (caller.kind === "anonymous") deny("This needs a signed-in caller.");
      if (runtime.settings.multiTenant && tenant === "") deny("The caller's token names no tenant.");
      if (roles && !roles.some((role) => caller.roles.includes(role)))
        deny(`This needs the role ${roles.join(" or ")}.`);
      if (scopes?.some((scope) => !caller.scopes.includes(scope)))
        deny(`This needs the scope ${scopes.join(" and ")}.`);
    },
  };
}

/** A predicate reads the input, so it follows validation. Only `true` lets the caller in. */
export function authorizeInput(when: NonNullable<Conditions["when"]>): Stage {
  return {
    name: "authorize-input",
    async before({ event: { draft, input, deadline } }) {
      const { caller, tenant } = draft;
      if (caller.kind === "queue") return;
      const allowed: unknown = await deadline.race(Promise.resolve(when({ caller, tenant, input })));
      if (allowed !== true) deny("The caller may not do this.");
    },
  };
}
