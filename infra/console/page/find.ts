import { cancelButton } from "./action.ts";
import { actions, badge, byId, type Child, empty, h, moment, quiet, table } from "./dom.ts";
import { itemHref, traceHref, traceLink, workLinks } from "./links.ts";
import { panel } from "./panel.ts";
import { standingOf, valuesIn } from "./run-summary.ts";
import { type Answer, askFor, type Given, type Service } from "./runner.ts";
import { isUnderWay, type View } from "./view.ts";

/** All that an id or a key names. */
export function findView({ isReadOnly }: Service): View {
  const draw = ({ work, traces, items, notes }: Answer<"GET find">, { text }: Given<"GET find">): Child => {
    const rows = [
      ...work.map((each) => [
        [h("strong", {}, each.isRun ? "Run" : "Command"), quiet(each.id, each.tenant)],
        [standingOf(each), valuesIn(each)],
        actions(
          workLinks(each),
          traceLink(each),
          !isReadOnly && !each.isRun && isUnderWay(each.status) && cancelButton(each.id, false),
        ),
      ]),
      ...traces.map(({ correlationId, name, at }) => [
        [h("strong", {}, "Request"), quiet(correlationId)],
        [name, quiet(moment(at))],
        actions(h("a", { href: traceHref({ correlationId }) }, "Trace")),
      ]),
      ...items.map(({ entity, tenant, key, json }) => [
        [h("strong", {}, `Item of ${entity}`), quiet(Object.values(key).join(" "), tenant)],
        json === undefined ? badge("deleted") : h("code", {}, json.slice(0, 300)),
        actions(h("a", { href: itemHref(entity, tenant, key), "aria-label": `History in ${entity}` }, "History")),
      ]),
    ];
    // A command that has no receipt may still be in the audit.
    const mayBeTraced = /^[a-z][a-z0-9-]*\.[\w-]{22}$/.test(text.trim()) && work.length === 0;
    return [
      rows.length > 0 ? table(["Found", "As it is now", "Actions"], rows) : empty("Nothing has this id or key."),
      notes.map((note) => quiet(note)),
      mayBeTraced && actions(traceLink({ id: text.trim() })),
    ];
  };
  const found = panel(byId("found"), (query: Given<"GET find">) => askFor("find", query), draw);
  return async ({ text, tenant }) =>
    (await found(text?.trim() ? { text, tenant } : undefined))?.work.some(({ status }) => isUnderWay(status));
}
