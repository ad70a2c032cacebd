import { badge, button, byId, empty, h, moment, onSubmit, quiet, table } from "./dom.js";
import { pager } from "./pager.js";
import { ask, askFor } from "./runner.js";

function changeLines({ action, fields, before, after }) {
  if (action !== "changed") return (after ?? before) === undefined ? [] : [h("code", {}, after ?? before)];
  if (before === undefined || after === undefined) return [h("code", {}, fields.join(", "))];
  const [was, is] = [before, after].map((json) => new Map(Object.entries(JSON.parse(json))));
  const shown = (values, field) => JSON.stringify(values.get(field)) ?? "none";
  return fields.map((field) => h("p", {}, h("code", {}, `${field}: ${shown(was, field)} → ${shown(is, field)}`)));
}

/** An entity's items, and the history of one. Returns a function that loads the entities, once. */
export function itemsView({ openTrace }) {
  const form = byId("item-search");
  let entities;
  const chosen = () => entities.find(({ name }) => name === form.elements.entity.value);

  const history = pager(byId("history"), ({ title, item, since, entries, breaks }) => {
    const row = ({ at, id, name, caller, correlationId, change, precededBy }) => [
      [moment(at), quiet(caller)],
      [
        h("strong", {}, name),
        " ",
        badge(change.action),
        h("div", {}, changeLines(change)),
        precededBy && precededBy !== "created" && quiet(`Before this: ${breaks[precededBy]}`),
      ],
      button("Trace", () => openTrace({ correlationId, opened: id }), { "aria-label": `Trace ${id}` }),
    ];
    return [
      h("strong", {}, title),
      item ? h("pre", {}, item.json) : quiet("There is no such item now."),
      since ? quiet(breaks[since]) : [],
      entries.length > 0 ? table(["Time", "Change", "Actions"], entries.map(row)) : [],
    ].flat();
  });
  const showHistory = async (entity, tenant, key) => {
    const title = `${entity} ${key.join(" ")}${tenant && `, of ${tenant}`}`;
    await history.show(async (from) => ({ title, ...(await ask("history", { entity, tenant, key, from })) }));
    byId("history-title").focus();
  };
  const list = pager(byId("items-list"), ({ entity, items, next }) => {
    const row = ({ tenant, key, json, hasExpired }) => [
      [h("strong", {}, key?.join(" ") ?? "[redacted]"), quiet(tenant, hasExpired && "expired")],
      h("code", {}, json.slice(0, 300)),
      key && button("History", () => showHistory(entity, tenant, key), { "aria-label": `History of ${key.join(" ")}` }),
    ];
    if (items.length > 0) return table(["Key", "Item", "Actions"], items.map(row));
    return empty(next === undefined ? "No items were found." : "None in this part of the table. Try the next page.");
  });

  const choose = () => {
    const { keyFields, hasTenants } = chosen();
    form.elements.tenant.disabled = !hasTenants;
    const control = (field) => h("label", {}, field, h("input", { placeholder: "any", autocomplete: "off" }));
    byId("item-key").replaceChildren(...keyFields.map(control));
  };
  form.elements.entity.addEventListener("change", choose);
  onSubmit(form, async ({ entity, tenant }) => {
    const key = [...byId("item-key").querySelectorAll("input")].map(({ value }) => value);
    if (key.every((value) => value === ""))
      return list.show(async (from) => ({ entity, ...(await askFor("items", { entity, tenant, from })) }));
    if (tenant === "") throw new Error("Say whose item it is: give the tenant.");
    return showHistory(entity, tenant ?? "", key);
  });
  return async () => {
    const found = await ask("entities");
    if (JSON.stringify(found) === JSON.stringify(entities) || found.length === 0) return;
    entities = found;
    form.elements.entity.replaceChildren(...entities.map(({ name }) => h("option", {}, name)));
    choose();
    form.requestSubmit();
  };
}
