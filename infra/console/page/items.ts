import { actorOf } from "../../operations/actor.ts";
import { linkWith, searchForm } from "./address.ts";
import {
  actions,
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
  redrawOnChange,
  table,
} from "./dom.ts";
import { erasedNote, keyInAddress, runLink, traceLink } from "./links.ts";
import { pager } from "./pager.ts";
import { type Answer, ask, askFor, type Given } from "./runner.ts";
import { totalsPanel } from "./totals.ts";
import type { View } from "./view.ts";

type Entity = Answer<"GET entities">[number];
type Items = Answer<"GET items">;
type History = Answer<"POST history">;
type Entry = History["entries"][number];

function changeLines({ action, fields = [], before, after }: Entry["change"]): Child {
  if (action !== "changed") return (after ?? before) === undefined ? [] : [h("code", {}, after ?? before)];
  if (before === undefined || after === undefined) return [h("code", {}, fields.join(", "))];
  const shown = (json: string, field: string): string =>
    JSON.stringify(new Map(Object.entries<unknown>(JSON.parse(json))).get(field)) ?? "none";
  return fields.map((field) => h("p", {}, h("code", {}, `${field}: ${shown(before, field)} → ${shown(after, field)}`)));
}

function drawHistory({ item, tenant, since, entries, breaks }: History, { entity, key }: Given<"POST history">): Child {
  const row = ({ at, id, name, stage, correlationId, change, precededBy, ...who }: Entry): Child[] => [
    [moment(at), quiet(actorOf(who))],
    [
      h("strong", {}, name),
      " ",
      badge(change.action),
      h("div", {}, changeLines(change)),
      erasedNote(who),
      precededBy && precededBy !== "created" && quiet(`Before this: ${breaks[precededBy]}`),
    ],
    actions(stage && runLink(id), traceLink({ correlationId, opened: id })),
  ];
  return [
    h("strong", {}, `${entity} ${key.join(" ")}${tenant && `, of ${tenant}`}`),
    item ? h("pre", {}, item.json) : quiet("There is no such item now."),
    since && quiet(breaks[since]),
    entries.length > 0 && table(["Time", "Change", "Actions"], entries.map(row)),
  ];
}

function drawItems({ items, next }: Items, { entity: { name, keyFields } }: { entity: Entity }): Child {
  const row = ({ tenant, key, json, hasExpired }: Items["items"][number]): Child[] => {
    const fields = keyInAddress(Object.fromEntries(keyFields.map((field, position) => [field, key?.[position]])));
    return [
      [h("strong", {}, key?.join(" ") ?? "[redacted]"), quiet(tenant, hasExpired && "expired")],
      h("code", {}, json.slice(0, 300)),
      key &&
        linkWith("History", { entity: name, of: tenant, ...fields, history: undefined }, `History of ${key.join(" ")}`),
    ];
  };
  if (items.length > 0) return table(["Key", "Item", "Actions"], items.map(row));
  return empty(next === undefined ? "No items were found." : "None in this part of the table. Try the next page.");
}

/** An entity's totals and items, and the history of one. `of` is the tenant of one that was picked from the list. */
export function itemsView(): View {
  const form = formById("item-search");
  const fill = searchForm(form, "items");
  const select = control(form, "entity", HTMLSelectElement);
  const redrawEntities = redrawOnChange(select, options);
  const redrawKey = redrawOnChange(byId("item-key"), (fields: readonly string[]) =>
    fields.map((field) =>
      h("label", {}, field, h("input", { name: `key.${field}`, placeholder: "any", autocomplete: "off" })),
    ),
  );
  select.addEventListener("change", () => {
    redrawKey([]);
    form.requestSubmit();
  });
  const showTotals = totalsPanel(byId("totals"));
  const showHistory = pager(
    byId("history"),
    "history",
    (query: Given<"POST history">, from) => ask("history", { ...query, from }),
    drawHistory,
  );
  const showItems = pager(
    byId("items-list"),
    "page",
    ({ entity, tenant }: { entity: Entity; tenant: string | undefined }, from) =>
      askFor("items", { entity: entity.name, tenant, from }),
    drawItems,
  );
  let reads = 0;

  return async (given) => {
    const read = ++reads;
    const entities = await askFor("entities");
    const name = given.entity ?? entities[0]?.name;
    if (read !== reads || name === undefined) return;
    const entity = entities.find((each) => each.name === name);
    if (!entity) throw new Error(`No entity is named "${name}".`);
    const { keyFields, hasTenants, totals } = entity;
    redrawEntities(entities.map((each) => each.name));
    redrawKey(keyFields);
    control(form, "tenant", HTMLInputElement).disabled = !hasTenants;
    const [tenant, owner] = hasTenants ? [given.tenant, given.of ?? given.tenant] : [undefined, ""];
    fill({ ...(given.of === undefined && given), entity: name, tenant });
    const key = keyFields.flatMap((field) => given[`key.${field}`] ?? []);
    const isNamed = key.length === keyFields.length && owner !== undefined;
    // Listing is a scan, so an item that is named by its key comes with no list.
    const isListed = !isNamed || given.of !== undefined;
    await Promise.all([
      showHistory(isNamed ? { entity: name, tenant: owner, key } : undefined),
      showItems(isListed ? { entity, tenant } : undefined),
      showTotals(totals, hasTenants && !tenant ? undefined : { entity: name, tenant }),
    ]);
    if (key.length > 0 && !isNamed)
      throw new Error(`To name one item, give its ${[...(hasTenants ? ["tenant"] : []), ...keyFields].join(" and ")}.`);
  };
}
