import { act, type Outcome } from "./action.ts";
import { type Child, h, options, show, valuesOf } from "./dom.ts";
import { type Fields, fieldsFor } from "./fields.ts";
import { failedLink } from "./links.ts";
import { type Answer, ask } from "./runner.ts";

export type Workflow = Answer<"GET workflows">[number];

/** Sends a signal to a run, or with no `id`, to the key that the form asks for. Nothing is chosen or filled in at first. */
export function signalForm(
  { name: workflow, key: keyField, signals, signalData }: Workflow,
  to: { id: string } | { hasTenants: boolean },
): HTMLElement {
  const select = h("select", { name: "name", required: "" }, options(["", ...signals]));
  const data = h("div");
  let fields: Fields | undefined;
  const choose = (): void => {
    // A stack that an earlier release deployed gives no schemas, so the data is typed as JSON.
    const schema = signalData ? signalData.find(({ name }) => name === select.value)?.schema : {};
    fields = select.value && schema ? fieldsFor(schema, undefined) : undefined;
    show(data, fields?.element);
  };
  const send = async (): Promise<Outcome> => {
    const { name = "", key = "", tenant = "" } = valuesOf(form);
    const whom = "id" in to ? to : { workflow, key: key.trim(), tenant: tenant.trim() };
    const { id, status, note } = await ask("signal", { ...whom, name, data: JSON.stringify(fields?.read()) ?? "" });
    const isDone = status !== "failed" && status !== "unused";
    if (isDone) {
      select.value = "";
      choose();
    }
    const fate = status === "failed" ? "refused" : status;
    return { said: [`The signal "${name}" was ${fate}. ${note} `, status === "failed" && failedLink(id)], isDone };
  };
  const text = (label: Child, name: string): Child =>
    h("label", {}, label, h("input", { name, required: "", autocomplete: "off" }));
  const submit = (event: Event): unknown => {
    event.preventDefault();
    return act(`signal ${"id" in to ? to.id : workflow}`, send);
  };
  const form: HTMLFormElement = h(
    "form",
    { class: "signal", submit },
    h(
      "div",
      { class: "search" },
      "hasTenants" in to && [text(keyField, "key"), to.hasTenants && text("Tenant", "tenant")],
      h("label", {}, "Signal ", select),
    ),
    data,
    h("p", {}, h("button", { type: "submit" }, "Send signal")),
  );
  select.addEventListener("change", choose);
  return form;
}
