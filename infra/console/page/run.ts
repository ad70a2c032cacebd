import { actorOf } from "../../operations/actor.ts";
import { act, agrees, cancelButton, type Outcome } from "./action.ts";
import { linkWith } from "./address.ts";
import {
  actions,
  badge,
  byId,
  type Child,
  count,
  empty,
  h,
  moment,
  options,
  quiet,
  redrawOnChange,
  table,
  toneOf,
  type Values,
} from "./dom.ts";
import { changedItems, erasedNote, failedLink, nameIn, traceLink, workLinks } from "./links.ts";
import { pager } from "./pager.ts";
import { panel } from "./panel.ts";
import { standingOf, valuesIn } from "./run-summary.ts";
import { type Answer, ask, askFor, type Given, type Service } from "./runner.ts";
import { signalForm, type Workflow } from "./signal-form.ts";
import { isUnderWay } from "./view.ts";

type Run = Answer<"GET run">;

function drawRun(run: Run): Child {
  const { id, tenant, status, state, result, undos, branches } = run;
  const json = (title: string, text: string | undefined): Child =>
    text && [h("h3", {}, title), h("pre", {}, text.slice(0, 5000))];
  const counts = branches.map(({ command, status: ending, count: number }) =>
    linkWith(badge(`${number.toLocaleString("en")} ${command} ${ending}`, toneOf(ending)), {
      command,
      ending,
      branches: undefined,
    }),
  );
  return [
    h("p", {}, h("code", {}, id)),
    quiet(tenant, undos > 0 && `${count(undos, "undo")} registered`),
    standingOf(run),
    actions(traceLink({ id }), status === "failed" && failedLink(id)),
    // A run that has ended keeps no input, but its first audit entry has it.
    json("Input", run.input ?? (run.earlier === 0 ? run.past[0]?.input : undefined)),
    json("State", JSON.stringify(state, undefined, 2)),
    json("Result", result),
    counts.length > 0 && [h("h3", {}, "Branches and undos"), actions(counts)],
  ];
}

function drawPast({ past, earlier }: Pick<Run, "past" | "earlier">): Child {
  const rows = past.map((entry) => [
    moment(entry.at),
    [badge(entry.outcome), quiet(entry.stage)],
    [
      quiet(actorOf(entry), entry.reason ?? entry.code, entry.input?.slice(0, 300)),
      erasedNote(entry),
      changedItems(entry, 5),
    ],
  ]);
  return [
    earlier > 0 && quiet(`After ${earlier} earlier entries:`),
    rows.length > 0 && table(["At", "Outcome", "By"], rows),
  ];
}

function drawControls(id: string, workflow: Workflow, stageShown: () => string | undefined): Child {
  const stage = h("select", { required: "" }, options(["", ...Object.keys(workflow.stages)]));
  const move = async (): Promise<Outcome> => {
    const [from, { value }] = [stageShown(), stage];
    if (!agrees(`Move ${id} from ${from ?? "its start"} to ${value}`, "That stage runs at once, and may end the run."))
      return undefined;
    await ask("move", { id, stage: value, from });
    stage.value = "";
    return { said: `Moved to ${value}.`, isDone: true };
  };
  const submit = (event: Event): unknown => {
    event.preventDefault();
    return act(`move ${id}`, move);
  };
  return [
    workflow.signals.length > 0 && signalForm(workflow, { id }),
    h("form", { class: "search", submit }, h("label", {}, "Stage ", stage), h("button", { type: "submit" }, "Move")),
    actions(cancelButton(id, true)),
  ];
}

/** The run that an address names, and what an operator can do to it. It resolves to whether the run is under way. */
export function runPanel({ isReadOnly }: Service): (given: Values, workflows: readonly Workflow[]) => Promise<boolean> {
  const showRun = panel(byId("run"), (id: string) => askFor("run", { id }), drawRun);
  const showBranches = pager(
    byId("branches"),
    "branches",
    (query: Given<"GET branches">, after) => askFor("branches", { ...query, after }),
    ({ runs }, { command, status }) => {
      const rows = runs.map((each) => [
        [valuesIn(each), quiet(each.id)],
        standingOf(each),
        actions(workLinks(each), traceLink(each)),
      ]);
      return rows.length > 0 ? table([command, "Status", "Actions"], rows) : empty(`None is ${status} now.`);
    },
  );
  const redrawPast = redrawOnChange(byId("run-past"), drawPast);
  let stageShown: string | undefined;
  // Apart, so that a run which moves on does not empty a form that is being filled in.
  const redrawControls = redrawOnChange(
    byId("run-controls"),
    (live: [string, Workflow] | false) => live && drawControls(...live, () => stageShown),
  );
  let opened: string | undefined;
  const showRest = (run: Run | undefined, workflow?: Workflow): void => {
    stageShown = run?.stage;
    redrawPast({ past: run?.past ?? [], earlier: run?.earlier ?? 0 });
    const isSteered = !isReadOnly && run?.isRun && (isUnderWay(run.status) || run.status === "failed");
    redrawControls(isSteered && workflow ? [run.id, workflow] : false);
  };
  let reads = 0;

  return async ({ run: id, command, ending: status }, workflows) => {
    if (id !== opened) showRest(undefined);
    opened = id;
    const read = ++reads;
    const [run] = await Promise.all([
      showRun(id),
      showBranches(id && command && status ? { id, command, status } : undefined),
    ]);
    if (read === reads)
      showRest(
        run,
        workflows.find(({ name }) => name === nameIn(id ?? "")),
      );
    return run !== undefined && isUnderWay(run.status);
  };
}
