import { badge, button, byId, empty, h, moment, onSubmit, quiet, table } from "./dom.js";
import { pager } from "./pager.js";
import { askFor } from "./runner.js";

const DAY = 86_400_000;

/** The search form and its results. Returns a function that makes the first search, once. */
export function auditView({ openTrace, outcomes }) {
  const form = byId("audit-search");
  form.elements.outcome.append(...outcomes.map((outcome) => h("option", {}, outcome)));
  const row = (entry) => {
    const { at, id, name, outcome, code, caller, tenant, callerTenant, via, input, reason, changes = [] } = entry;
    return [
      moment(at),
      [h("strong", {}, name), quiet(via, code)],
      badge(outcome),
      [caller, quiet(tenant, callerTenant && `from ${callerTenant}`)],
      [
        input && h("code", {}, input.slice(0, 500)),
        reason && h("p", { class: "reason" }, reason),
        entry.isErased && quiet("Its input has been erased."),
        ...changes.slice(0, 5).map(({ action, entity, key }) => quiet(`${action} ${entity} ${key}`)),
        changes.length > 5 && quiet(`and ${changes.length - 5} more`),
      ],
      button("Trace", () => openTrace({ correlationId: entry.correlationId, opened: id }), {
        "aria-label": `Trace ${id}`,
      }),
    ];
  };
  const results = pager(byId("audit-list"), ({ entries }) =>
    entries.length === 0
      ? empty("There are no more entries that match.")
      : table(["Time", "Command", "Outcome", "Caller", "Input and changes", "Actions"], entries.map(row)),
  );
  let hasSearched = false;
  onSubmit(form, ({ days, end, ...filter }) => {
    hasSearched = true;
    const until = end ? new Date(end).getTime() : Date.now();
    return results.show((before) => askFor("audit", { ...filter, since: until - days * DAY, until, before }));
  });
  return () => hasSearched || form.requestSubmit();
}
