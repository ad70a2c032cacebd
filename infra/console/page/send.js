import { badge, byId, h } from "./dom.js";
import { fieldsFor } from "./fields.js";
import { fire, formOf } from "./fire.js";
import { ask } from "./runner.js";

const words = (id) =>
  byId(id)
    .value.split(/[\s,]+/)
    .filter(Boolean);

/** The form that sends a command or query through the gateway, or fires a trigger. Returns a function that takes new definitions. */
export function sendPanel(onSent) {
  const [select, json, asJson] = ["definition", "json", "as-json"].map(byId);
  let service;
  let fields;
  let choices = [];
  const chosen = () => choices.find(({ value }) => value === select.value);
  const showAnswer = (...parts) => byId("answer").replaceChildren(...parts);
  const showError = (error) => showAnswer(h("p", { class: "reason" }, error.message));

  const fill = (value) => {
    fields = fieldsFor(chosen().input ?? { type: "object", properties: {} }, value);
    byId("fields").replaceChildren(fields.element);
    json.value = JSON.stringify(value, undefined, 2);
  };
  const choose = () => {
    const { description = "", example, roles, scopes, trigger } = chosen();
    for (const element of byId("send").querySelectorAll(".by-caller")) element.hidden = trigger !== undefined;
    byId("description").textContent = description;
    byId("roles").value = roles.slice(0, 1).join(" ");
    byId("scopes").value = scopes.join(" ");
    fill(example);
  };
  const switchEditor = () => {
    try {
      fill(asJson.checked ? fields.read() : JSON.parse(json.value));
    } catch (error) {
      asJson.checked = !asJson.checked;
      showError(error);
    }
    [json.hidden, byId("fields").hidden] = [!asJson.checked, asJson.checked];
  };

  const send = async () => {
    const { name, kind, trigger } = chosen();
    const body = asJson.checked ? json.value : JSON.stringify(fields.read());
    if (trigger) {
      const id = await fire(name, trigger, JSON.parse(body));
      showAnswer(h("p", {}, badge("accepted")), h("pre", {}, id));
      return onSent({ id });
    }
    const { token } = await ask("token", {
      sub: byId("sub").value,
      tenant: byId("tenant").value,
      roles: words("roles"),
      scopes: words("scopes"),
    });
    const key = byId("key").value;
    const headers = {
      authorization: `Bearer ${token}`,
      "content-type": "application/json",
      ...(key && { "idempotency-key": JSON.stringify(key) }),
    };
    const search = () =>
      new URLSearchParams(
        Object.entries(JSON.parse(body)).flatMap(([field, value]) => [value].flat().map((each) => [field, each])),
      );
    const response = await (kind === "query"
      ? fetch(`${service.basePath}/queries/${name}?${search()}`, { headers })
      : fetch(`${service.basePath}/commands/${name}`, { method: "POST", headers, body }));
    const text = await response.text();
    const status = badge(
      `${response.status} ${response.statusText}`,
      response.ok ? "good" : response.status < 500 ? "refused" : "bad",
    );
    showAnswer(
      h("p", {}, status, " ", response.headers.has("idempotent-replayed") && badge("replayed")),
      text && h("pre", {}, JSON.stringify(JSON.parse(text), undefined, 2)),
    );
    if (kind === "command" && response.headers.has("command-id"))
      onSent({ id: response.headers.get("command-id"), correlationId: response.headers.get("correlation-id") });
  };

  select.addEventListener("change", choose);
  asJson.addEventListener("change", switchEditor);
  byId("send").addEventListener("submit", (event) => {
    event.preventDefault();
    showAnswer(h("p", { class: "quiet" }, "Sending…"));
    send().catch(showError);
  });
  byId("send").addEventListener(
    "keydown",
    ({ key, ctrlKey, metaKey, currentTarget }) =>
      key === "Enter" && (ctrlKey || metaKey) && currentTarget.requestSubmit(),
  );

  return (next) => {
    const before = chosen();
    service = next;
    const routed = next.definitions
      .filter((definition) => definition.routed)
      .map((definition) => {
        const { name, kind, mode } = definition;
        const note = kind === "query" ? " (query)" : mode === "deferred" ? " (deferred)" : "";
        return { ...definition, value: name, text: name + note };
      });
    const triggered = next.definitions.flatMap((definition) =>
      definition.triggers.map((trigger) => {
        const { schema: input, example } = formOf(trigger);
        const value = `${definition.name} (${trigger.label})`;
        return { ...definition, module: "triggers", value, text: value, trigger, input, example };
      }),
    );
    choices = [...routed, ...triggered];
    const option = ({ value, text }) => h("option", { value }, text);
    select.replaceChildren(
      ...[...Map.groupBy(choices, ({ module }) => module)].map(([label, members]) =>
        h("optgroup", { label }, members.map(option)),
      ),
    );
    const kept =
      choices.find(({ value }) => value === before?.value) ??
      choices.find(({ input }) => input?.examples) ??
      choices[0];
    if (!kept) return;
    select.value = kept.value;
    const form = ({ value, input, description, roles, scopes } = {}) =>
      JSON.stringify([value, input, description, roles, scopes]);
    if (form(kept) !== form(before)) choose();
  };
}
