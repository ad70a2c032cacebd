import { actorOf } from "../../operations/actor.ts";
import { searchForm } from "./address.ts";
import {
  badge,
  byId,
  type Child,
  control,
  empty,
  formById,
  h,
  moment,
  options,
  quiet,
  table,
  type Values,
} from "./dom.ts";
import { changedItems, erasedNote, traceLink } from "./links.ts";
import { pager } from "./pager.ts";
import { type Answer, askFor, type Service } from "./runner.ts";
import type { View } from "./view.ts";

const DAY = 86_400_000;

function row(entry: Answer<"GET audit">["entries"][number]): Child[] {
  const { at, id, name, outcome, code, tenant, callerTenant, via, input, reason, correlationId } = entry;
  return [
    moment(at),
    [h("strong", {}, name), quiet(via, code)],
    badge(outcome),
    [actorOf(entry), quiet(tenant, callerTenant && `from ${callerTenant}`)],
    [
      input && h("code", {}, input.slice(0, 500)),
      reason && h("p", { class: "reason" }, reason),
      erasedNote(entry),
      changedItems(entry, 5),
    ],
    traceLink({ correlationId, opened: id }),
  ];
}

/** The form has its times in the browser's zone. The address has them in UTC, so that it means the same in any other. */
const withTimes = (values: Values, spell: (time: Date) => string): Values => ({
  ...values,
  since: values.since && spell(new Date(values.since)),
  until: values.until && spell(new Date(values.until)),
});

/** The search form and its results. */
export function auditView({ outcomes }: Service): View {
  const form = formById("audit-search");
  control(form, "outcome", HTMLSelectElement).append(...options(outcomes));
  const fill = searchForm(form, "audit", (values) => withTimes(values, (time) => time.toISOString()));
  const results = pager(
    byId("audit-list"),
    "page",
    async ({ name, caller, tenant, ...given }: Values, before) => {
      const until = given.until ? Date.parse(given.until) : Date.now();
      const since = given.since ? Date.parse(given.since) : until - DAY;
      if (!(since <= until)) throw new Error('"From" must be a time before "To".');
      const outcome = outcomes.find((each) => each === given.outcome);
      return askFor("audit", { name, caller, tenant, outcome, since, until, before });
    },
    ({ entries }) =>
      entries.length === 0
        ? empty("No entries match.")
        : table(["Time", "Command", "Outcome", "Caller", "Input and changes", "Actions"], entries.map(row)),
  );
  return (given) => {
    fill(withTimes(given, (time) => moment(time.getTime()).slice(0, 16)));
    return results(given);
  };
}
