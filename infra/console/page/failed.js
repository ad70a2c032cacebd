import { byId, clock, h, redrawOnChange } from "./dom.js";
import { ask } from "./runner.js";

/** The table of failed work. Returns a function that refreshes it. */
export function failedPanel(onOpen) {
  const act = async (verb, id) => {
    if (verb === "discard" && !confirm(`Discard ${id}? Its input is erased.`)) return;
    await ask(verb, { id });
    await refresh();
    byId("failed-title").focus();
  };
  const row = (work) => {
    const { id, name, tenant, caller, failedAt, deliveries, error, stack, body } = work;
    const button = (label, click, style) =>
      h("button", { type: "button", class: style, click, "aria-label": `${label} ${id}` }, label);
    return h(
      "tr",
      {},
      h("td", {}, clock(failedAt)),
      h("td", {}, h("strong", {}, name), h("p", { class: "quiet" }, [caller, tenant].filter(Boolean).join("@"))),
      h("td", {}, String(deliveries)),
      h(
        "td",
        {},
        h("p", { class: "reason" }, error),
        stack && h("details", {}, h("summary", {}, "Stack"), h("pre", { class: "stack" }, stack)),
        body === undefined
          ? h("p", { class: "quiet" }, "The input may be sensitive, so it is not shown.")
          : h("pre", {}, body.slice(0, 2000)),
      ),
      h(
        "td",
        {},
        h(
          "p",
          { class: "actions" },
          button("Replay", () => act("replay", id), "primary"),
          button("Trace", () => onOpen(work)),
          button("Discard", () => act("discard", id)),
        ),
      ),
    );
  };
  const heading = () =>
    h(
      "tr",
      {},
      ["Failed at", "Command", "Attempts", "Last error and input", "Actions"].map((title) =>
        h("th", { scope: "col" }, title),
      ),
    );
  const redraw = redrawOnChange(byId("failures"), (all) =>
    all.length === 0
      ? h("p", { class: "empty" }, "Nothing has failed.")
      : h("table", {}, h("thead", {}, heading()), h("tbody", {}, all.map(row))),
  );
  const refresh = async () => {
    const all = await ask("failed");
    Object.assign(byId("failed-count"), { textContent: all.length, hidden: all.length === 0 });
    redraw(all);
  };
  return refresh;
}
