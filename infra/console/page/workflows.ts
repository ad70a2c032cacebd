import { go, hrefWith, linkWith, searchForm } from "./address.ts";
import { byId, type Child, control, empty, formById, h, moment, options, quiet, redrawOnChange, table } from "./dom.ts";
import { pager } from "./pager.ts";
import { panel } from "./panel.ts";
import { runPanel } from "./run.ts";
import { type Summary, standingOf, valuesIn } from "./run-summary.ts";
import { askFor, type Given, type Service } from "./runner.ts";
import { signalForm, type Workflow } from "./signal-form.ts";
import { drawStages } from "./stages.ts";
import { isUnderWay, type View } from "./view.ts";

type Filter = Omit<Given<"GET runs">, "workflow" | "after">;

/** Each list of a workflow: its name in the address, its label, and what it asks for. */
function listsOf({ stages }: Workflow): [which: string, label: string, filter: Filter][] {
  type List = ReturnType<typeof listsOf>[number];
  return [
    ["", "Live runs", {}],
    ...Object.keys(stages).map((stage): List => [`at-${stage}`, `Runs at ${stage}`, { stage }]),
    ...(["succeeded", "rejected", "cancelled"] as const).map(
      (ended): List => [ended, `Runs that ended as ${ended}`, { ended }],
    ),
    ["kept", "Signals that are kept", { signals: "kept" }],
    ["unused", "Signals that were never used", { signals: "unused" }],
  ];
}

function row(run: Summary): Child[] {
  const { id, startedAt, tenant } = run;
  const open = linkWith("Open", { run: id, command: undefined, ending: undefined, branches: undefined }, `Open ${id}`);
  return [[valuesIn(run), quiet(id), quiet(moment(startedAt), tenant)], standingOf(run), open];
}

/** A workflow's stages and runs. */
export function workflowsView(service: Service): View {
  const form = formById("run-search");
  const fill = searchForm(form, "workflows");
  const [workflowSelect, whichSelect] = [
    control(form, "workflow", HTMLSelectElement),
    control(form, "which", HTMLSelectElement),
  ];
  form.addEventListener("change", ({ target }) => {
    if (target === workflowSelect) whichSelect.value = "";
    form.requestSubmit();
  });
  const redrawWorkflows = redrawOnChange(workflowSelect, options);
  const redrawLists = redrawOnChange(whichSelect, (lists: ReturnType<typeof listsOf>) =>
    lists.map(([value, label]) => h("option", { value }, label)),
  );
  const redrawByKey = redrawOnChange(
    byId("signal-by-key"),
    (workflow: Workflow | false) =>
      workflow &&
      h(
        "details",
        {},
        h("summary", {}, "Signal a run by its key"),
        signalForm(workflow, { hasTenants: service.hasTenants }),
      ),
  );
  const showStages = panel(
    byId("stages"),
    ({ name }: Workflow) => askFor("stages", { workflow: name }),
    ({ stages: counts }, { name, stages: leads }) =>
      drawStages({ name, leads, counts }, (stage) =>
        go(hrefWith({ workflow: name, which: `at-${stage}`, page: undefined })),
      ),
  );
  const showRuns = pager(
    byId("runs-list"),
    "page",
    (query: Given<"GET runs">, after) => askFor("runs", { ...query, after }),
    ({ runs }) =>
      runs.length === 0 ? empty("There are none.") : table(["Key or input", "Status", "Actions"], runs.map(row)),
  );
  const showRun = runPanel(service);
  let reads = 0;

  return async (given) => {
    const read = ++reads;
    const workflows = await askFor("workflows");
    if (read !== reads) return false;
    const { workflow: name = workflows[0]?.name, which = "" } = given;
    const workflow = workflows.find((each) => each.name === name);
    if (name !== undefined && !workflow) throw new Error(`No workflow is named "${name}".`);
    form.hidden = !workflow;
    const lists = workflow ? listsOf(workflow) : [];
    redrawWorkflows(workflows.map((each) => each.name));
    redrawLists(lists);
    fill({ workflow: name, which });
    redrawByKey(!service.isReadOnly && workflow?.key !== undefined && workflow.signals.length > 0 && workflow);
    const [, , filter] = lists.find(([each]) => each === which) ?? [];
    const [page, isLive] = await Promise.all([
      showRuns(workflow && { ...filter, workflow: workflow.name }),
      showRun(given, workflows),
      showStages(workflow),
    ]);
    return isLive || page?.runs.some(({ status }) => isUnderWay(status));
  };
}
