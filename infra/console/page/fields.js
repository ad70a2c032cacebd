import { h } from "./dom.js";

/** Form controls for a JSON schema, filled with `value`. `read` gives back what they hold. */
export function fieldsFor(schema, value, name, required = true) {
  if (schema.type === "object" && schema.properties) {
    const parts = Object.entries(schema.properties).map(([key, member]) => [
      key,
      fieldsFor(member, value?.[key], key, schema.required?.includes(key) === true),
    ]);
    const element = h(
      name ? "fieldset" : "div",
      { class: "fields" },
      name && h("legend", {}, name),
      parts.map(([, part]) => part.element),
    );
    const read = () => {
      const entries = parts.map(([key, part]) => [key, part.read()]).filter(([, member]) => member !== undefined);
      return required || entries.length > 0 ? Object.fromEntries(entries) : undefined;
    };
    return { element, read };
  }
  const { control, parse } = controlFor(schema, value, name);
  const element = h(
    "label",
    { class: control.tagName === "TEXTAREA" ? "wide" : undefined },
    name ?? "value",
    !required && h("span", { class: "quiet" }, " optional"),
    control,
  );
  return {
    element,
    read: () => (control.value === "" && !(required && schema.type === "string") ? undefined : parse(control.value)),
  };
}

function controlFor(schema, value, name) {
  const choices = schema.enum ?? (schema.type === "boolean" ? [true, false] : undefined);
  if (choices) {
    const options = choices.map((choice) =>
      h("option", { value: JSON.stringify(choice), selected: choice === value ? "" : undefined }, String(choice)),
    );
    return { control: h("select", {}, h("option", { value: "" }), options), parse: JSON.parse };
  }
  if (["string", "integer", "number"].includes(schema.type)) {
    const control = h("input", { type: schema.writeOnly ? "password" : "text", value, autocomplete: "off" });
    // What is not a number goes as typed, so that the service is the one to say so.
    return {
      control,
      parse: (text) => (schema.type !== "string" && String(Number(text)) === text.trim() ? Number(text) : text),
    };
  }
  const parse = (text) => {
    try {
      return JSON.parse(text);
    } catch (error) {
      throw new Error(`${name ?? "The input"} is not valid JSON: ${error.message}`);
    }
  };
  return { control: h("textarea", { rows: 3, spellcheck: "false" }, JSON.stringify(value)), parse };
}
