import { badge, byId, clock, h, moment, onSubmit, redrawOnChange, toneOf } from "./dom.js";
import { ask } from "./runner.js";

const flatten = (nodes, depth = 0) =>
  nodes.flatMap((node) => [{ ...node, depth }, ...flatten(node.children, depth + 1)]);
const span = (ms) => (ms < 2000 ? `${ms} ms` : `${(ms / 1000).toFixed(1)} s`);

function entryLine({ at, outcome, code, attempts, retries, durationMs, reason, stack, input }) {
  const tries = attempts > 1 && `${attempts} attempts${retries ? ` (${retries.join(", ")})` : ""}`;
  const summary = [clock(at), code, span(durationMs), tries].filter(Boolean).join(" · ");
  return h(
    "li",
    {},
    badge(outcome),
    " ",
    h("span", { class: "quiet" }, summary),
    reason && h("p", { class: "reason" }, reason),
    stack && h("pre", { class: "stack" }, stack),
    input && h("pre", {}, input),
  );
}

function draw({ correlationId, roots }, opened) {
  const nodes = flatten(roots);
  if (nodes.length === 0)
    return h(
      "p",
      { class: "empty" },
      "Nothing was stored for this request. Invalid input and queries leave only a log line.",
    );
  const start = nodes[0].at;
  const length = Math.max(
    1,
    ...nodes.flatMap(({ at, entries }) => [at - start, ...entries.map((entry) => entry.at + entry.durationMs - start)]),
  );
  const bar = (at, ms, status) => {
    const element = h("span", { class: `bar ${toneOf(status)}` });
    Object.assign(element.style, { left: `${(97 * (at - start)) / length}%`, width: `${(97 * ms) / length}%` });
    return element;
  };
  const row = ({ id, name, kind, status, at, dueAt, entries, depth }) => {
    const label = h("span", { class: "name" }, h("strong", {}, name), " ", h("span", { class: "quiet" }, kind));
    label.style.paddingLeft = `${depth * 14}px`;
    const bars =
      entries.length > 0 ? entries.map((entry) => bar(entry.at, entry.durationMs, entry.outcome)) : bar(at, 0, status);
    const toggle = ({ target }) => opened[target.open ? "add" : "delete"](id);
    const note = status === "scheduled" ? `${id} · due ${moment(dueAt)}` : id;
    return h(
      "details",
      { toggle, open: opened.has(id) ? "" : undefined },
      h("summary", {}, label, h("span", { class: "track" }, bars), badge(status)),
      h("div", { class: "entries" }, h("p", { class: "quiet" }, note), h("ol", {}, entries.map(entryLine))),
    );
  };
  return [
    h("p", { class: "quiet" }, `${correlationId} · ${moment(start)} · ${span(length)} in all`),
    ...nodes.map(row),
  ];
}

/** The timeline of one request and all that it set off. */
export function tracePanel() {
  const opened = new Set();
  const redraw = redrawOnChange(byId("trace"), (traced) => draw(traced, opened));
  let subject;
  const refresh = async () => {
    const asked = subject;
    if (!asked) return;
    const find = (id) => ask(`trace?id=${encodeURIComponent(id)}`);
    // A command that is still waiting has only its receipt, and one that was refused only its audit entry.
    const byCommand = asked.id && (await find(asked.id));
    const traced = byCommand?.roots.length > 0 || !asked.correlationId ? byCommand : await find(asked.correlationId);
    if (asked === subject) redraw(traced);
  };
  const open = (next) => {
    subject = next;
    opened.clear();
    opened.add(next.opened ?? next.id);
    return refresh();
  };
  onSubmit(byId("trace-search"), ({ id }) => id.trim() && open({ id: id.trim() }));
  return { refresh, open };
}
