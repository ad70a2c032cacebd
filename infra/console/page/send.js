import { badge, byId, h } from "./dom.js";
import { fieldsFor } from "./fields.js";
import { ask } from "./runner.js";

const words = (id) =>
  byId(id)
    .value.split(/[\s,]+/)
    .filter(Boolean);

/** The form that sends a command or query through the gateway. Returns a function that takes new definitions. */
export function sendPanel(onSent) {
  const [select, json, asJson] = ["definition", "json", "as-json"].map(byId);
  let service;
  let fields;
  const chosen = () => service.definitions.find(({ name }) => name === select.value);
  const showAnswer = (...parts) => byId("answer").replaceChildren(...parts);
  const showError = (error) => showAnswer(h("p", { class: "reason" }, error.message));

  const fill = (value) => {
    fields = fieldsFor(chosen().input ?? { type: "object", properties: {} }, value);
    byId("fields").replaceChildren(fields.element);
    json.value = JSON.stringify(value, undefined, 2);
  };
  const choose = () => {
    const { description = "", example, roles, scopes } = chosen();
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
    const { name, kind } = chosen();
    const body = asJson.checked ? json.value : JSON.stringify(fields.read());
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
    const routed = next.definitions.filter((definition) => definition.routed);
    const before = service && chosen();
    service = next;
    const option = ({ name, kind, mode }) =>
      h(
        "option",
        { value: name },
        kind === "query" ? `${name} (query)` : mode === "deferred" ? `${name} (deferred)` : name,
      );
    select.replaceChildren(
      ...[...Map.groupBy(routed, ({ module }) => module)].map(([label, members]) =>
        h("optgroup", { label }, members.map(option)),
      ),
    );
    const kept =
      routed.find(({ name }) => name === before?.name) ?? routed.find(({ input }) => input?.examples) ?? routed[0];
    if (!kept) return;
    select.value = kept.name;
    if (JSON.stringify(kept) !== JSON.stringify(before)) choose();
  };
}
