import { cancelButton } from "./action.ts";
import { actions, badge, byId, type Child, clock, h, moment, toneOf } from "./dom.ts";
import { changedItems, erasedNote, type Subject, workLinks } from "./links.ts";
import { panel } from "./panel.ts";
import { type Answer, askFor, type Service } from "./runner.ts";
import { isUnderWay, type View } from "./view.ts";

type Trace = Answer<"GET trace">;
type Traced = Trace["roots"][number];
type Row = Traced & { readonly depth: number };

const flatten = (nodes: readonly Traced[], depth = 0): Row[] =>
  nodes.flatMap((node) => [{ ...node, depth }, ...flatten(node.children, depth + 1)]);
const span = (ms: number): string => (ms < 2000 ? `${ms} ms` : `${(ms / 1000).toFixed(1)} s`);

function entryLine(entry: Traced["entries"][number]): Child {
  const { at, stage, outcome, code, attempts, retries, durationMs, reason, stack, input } = entry;
  const tries = attempts > 1 && `${attempts} attempts${retries ? ` (${retries.join(", ")})` : ""}`;
  const summary = [clock(at), stage, code, span(durationMs), tries].filter(Boolean).join(" · ");
  return h(
    "li",
    {},
    badge(outcome),
    " ",
    h("span", { class: "quiet" }, summary),
    reason && h("p", { class: toneOf(outcome) === "waiting" ? "quiet" : "reason" }, reason),
    stack && h("pre", { class: "stack" }, stack),
    input && h("pre", {}, input),
    erasedNote(entry),
    changedItems(entry, 100),
  );
}

function draw({ correlationId, roots }: Trace, opened: Set<string | undefined>, isReadOnly: boolean): Child {
  const nodes = flatten(roots);
  if (!nodes[0])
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
  const bar = (at: number, ms: number, status: string): Child => {
    const element = h("span", { class: `bar ${toneOf(status)}` });
    Object.assign(element.style, { left: `${(97 * (at - start)) / length}%`, width: `${(97 * ms) / length}%` });
    return element;
  };
  const row = (node: Row): Child => {
    const { id, name, kind, signal, isRun, status, at, dueAt, entries, depth } = node;
    const [title, what] = signal === undefined ? [name, isRun ? "run" : kind] : [signal || "a", `signal to ${name}`];
    const label = h("span", { class: "name" }, h("strong", {}, title), " ", h("span", { class: "quiet" }, what));
    const canCancel = !isReadOnly && kind !== "event" && signal === undefined && isUnderWay(status);
    const more = actions(workLinks(node), canCancel && cancelButton(id, isRun));
    label.style.paddingLeft = `${depth * 14}px`;
    const bars =
      entries.length > 0 ? entries.map((entry) => bar(entry.at, entry.durationMs, entry.outcome)) : bar(at, 0, status);
    const toggle = (): unknown => opened[details.open ? "add" : "delete"](id);
    const note = status === "scheduled" && dueAt ? `${id} · due ${moment(dueAt)}` : id;
    const details: HTMLDetailsElement = h(
      "details",
      { toggle, open: opened.has(id) ? "" : undefined },
      h("summary", {}, label, h("span", { class: "track" }, bars), badge(status)),
      h("div", { class: "entries" }, h("p", { class: "quiet" }, note), more, h("ol", {}, entries.map(entryLine))),
    );
    return details;
  };
  return [
    h("p", { class: "quiet" }, `${correlationId} · ${moment(start)} · ${span(length)} in all`),
    ...nodes.map(row),
  ];
}

/** The timeline of one request and all that it set off. */
export function traceView({ isReadOnly }: Service): View {
  let [opened, shown] = [new Set<string | undefined>(), ""];
  const load = async ({ id, correlationId }: Subject): Promise<Trace> => {
    // A command that is still waiting has only its receipt, and one that was refused only its audit entry.
    const byCommand = id ? await askFor("trace", { id }) : undefined;
    const isEnough = byCommand && (byCommand.roots.length > 0 || !correlationId);
    return isEnough ? byCommand : askFor("trace", { id: correlationId });
  };
  const show = panel(byId("trace"), load, (traced) => draw(traced, opened, isReadOnly));
  return async (subject) => {
    if (location.hash !== shown) [opened, shown] = [new Set([subject.opened ?? subject.id]), location.hash];
    const traced = await show((subject.id ?? subject.correlationId) ? subject : undefined);
    return flatten(traced?.roots ?? []).some(({ status }) => isUnderWay(status));
  };
}
