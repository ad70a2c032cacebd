import { once } from "./action.ts";
import { addressNow, go } from "./address.ts";
import { badge, byId, type Child, control, formById, h, messageOf, show } from "./dom.ts";
import { type Fields, fieldsFor, membersOf, replacingSecrets } from "./fields.ts";
import type { Trigger } from "./fire.ts";
import { fire, formOf } from "./fire.ts";
import { type Subject, traceHref } from "./links.ts";
import type { LocalService } from "./runner.ts";
import { ask } from "./runner.ts";

/** A definition as the form offers it: by its route, or by one of its triggers. */
type Choice = LocalService["definitions"][number] & {
  readonly value: string;
  readonly text: string;
  readonly trigger?: Trigger;
};

const form = formById("send");
const input = (id: string): HTMLInputElement => control(form, id, HTMLInputElement);
const words = (id: string): string[] =>
  input(id)
    .value.split(/[\s,]+/)
    .filter(Boolean);

function onSent(subject: Subject): void {
  if (addressNow().view === "activity") go(traceHref(subject));
}

/** The form that sends a command or query through the gateway, or fires a trigger. Returns a function that takes new definitions. */
export function sendPanel(): (service: LocalService) => void {
  const select = control(form, "definition", HTMLSelectElement);
  const json = control(form, "json", HTMLTextAreaElement);
  const asJson = input("as-json");
  const unanswered = [...byId("answer").childNodes];
  let basePath = "";
  let fields: Fields | undefined;
  let choices: Choice[] = [];
  const chosen = (): Choice | undefined => choices.find(({ value }) => value === select.value);
  const showAnswer = (...parts: Child[]): void => show(byId("answer"), parts);
  const showError = (error: unknown): void => showAnswer(h("p", { class: "reason" }, messageOf(error)));

  // The JSON has a stand-in for each sensitive value. One that is left as it is stands for that value again.
  const hidden = new Map<unknown, unknown>();
  const hide = (secret: unknown, path: string): unknown => {
    hidden.set(`(hidden: ${path})`, secret);
    return `(hidden: ${path})`;
  };
  const readJson = (): unknown =>
    JSON.parse(json.value, (_key, value: unknown) => (hidden.has(value) ? hidden.get(value) : value));
  const fill = (value: unknown): void => {
    fields = fieldsFor(chosen()?.input ?? { type: "object", properties: {} }, value);
    byId("fields").replaceChildren(fields.element);
    hidden.clear();
    json.value = JSON.stringify(replacingSecrets(chosen()?.input ?? {}, value, hide), undefined, 2);
  };
  const choose = (): void => {
    const choice = chosen();
    if (!choice) return;
    const { description = "", example, roles, scopes, trigger } = choice;
    for (const element of form.querySelectorAll<HTMLElement>(".by-caller")) element.hidden = trigger !== undefined;
    byId("description").textContent = description;
    input("roles").value = roles.slice(0, 1).join(" ");
    input("scopes").value = scopes.join(" ");
    fill(example);
  };
  const switchEditor = (): void => {
    try {
      fill(asJson.checked ? fields?.read() : readJson());
    } catch (error) {
      asJson.checked = !asJson.checked;
      showError(error);
    }
    [json.hidden, byId("fields").hidden] = [!asJson.checked, asJson.checked];
  };

  const send = async (): Promise<unknown> => {
    const choice = chosen();
    if (!choice) throw new Error("This service has no route or trigger to send to.");
    const { name, kind, trigger } = choice;
    const body =
      asJson.checked && hidden.size === 0 ? json.value : JSON.stringify(asJson.checked ? readJson() : fields?.read());
    if (trigger) {
      const id = await fire(name, trigger, JSON.parse(body));
      showAnswer(h("p", {}, badge("accepted")), h("pre", {}, id));
      return onSent({ id });
    }
    const { token } = await ask("token", {
      sub: input("sub").value,
      tenant: input("tenant").value,
      roles: words("roles"),
      scopes: words("scopes"),
    });
    const key = input("key").value;
    const headers = {
      authorization: `Bearer ${token}`,
      "content-type": "application/json",
      ...(key && { "idempotency-key": JSON.stringify(key) }),
    };
    const search = (): URLSearchParams =>
      new URLSearchParams(
        Object.entries(membersOf(JSON.parse(body))).flatMap(([field, value]) =>
          [value].flat().map((each) => [field, String(each)]),
        ),
      );
    const response = await (kind === "query"
      ? fetch(`${basePath}/queries/${name}?${search()}`, { headers })
      : fetch(`${basePath}/commands/${name}`, { method: "POST", headers, body }));
    const text = await response.text();
    const status = badge(
      `${response.status} ${response.statusText}`,
      response.ok ? "good" : response.status < 500 ? "refused" : "bad",
    );
    showAnswer(
      h("p", {}, status, " ", response.headers.has("idempotent-replayed") && badge("replayed")),
      text && h("pre", {}, JSON.stringify(JSON.parse(text), undefined, 2)),
    );
    const id = response.headers.get("command-id");
    if (kind === "command" && id) onSent({ id, correlationId: response.headers.get("correlation-id") ?? undefined });
  };

  select.addEventListener("change", () => {
    showAnswer(unanswered);
    choose();
  });
  asJson.addEventListener("change", switchEditor);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    return once("send", () => {
      showAnswer(h("p", { class: "quiet" }, "Sending…"));
      return send().catch(showError);
    });
  });
  form.addEventListener(
    "keydown",
    ({ key, ctrlKey, metaKey, repeat }) => key === "Enter" && !repeat && (ctrlKey || metaKey) && form.requestSubmit(),
  );

  return (next) => {
    const before = chosen();
    basePath = next.basePath;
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
    const option = ({ value, text }: Choice): Child => h("option", { value }, text);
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
    const asked = ({ value, input, description, roles, scopes }: Partial<Choice> = {}): string =>
      JSON.stringify([value, input, description, roles, scopes]);
    if (asked(kept) !== asked(before)) choose();
  };
}
