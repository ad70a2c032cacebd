import type { JsonSchema } from "../../build/manifest.ts";
import { h, messageOf } from "./dom.ts";

export interface Fields {
  readonly element: HTMLElement;
  /** What the controls hold. */
  read(): unknown;
}

/** The keywords of a JSON schema that decide its controls. */
interface Keywords {
  readonly type?: string | readonly string[];
  readonly properties?: Readonly<Record<string, JsonSchema>>;
  readonly required?: readonly string[];
  readonly enum?: readonly unknown[];
  readonly writeOnly?: boolean;
  readonly anyOf?: readonly JsonSchema[];
  readonly oneOf?: readonly JsonSchema[];
  readonly items?: JsonSchema;
}

interface Control {
  readonly control: HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement;
  parse(text: string): unknown;
}

/** The members of a value, if it has any. */
export const membersOf = (value: unknown): Record<string, unknown> => (typeof value === "object" ? { ...value } : {});

const optionsOf = (schema: Keywords): Keywords[] => [
  schema,
  ...(schema.anyOf ?? schema.oneOf ?? []).flatMap(optionsOf),
];
const isSecret = (schema: Keywords): boolean => optionsOf(schema).some(({ writeOnly }) => writeOnly);

/** A value with something else in place of each of its sensitive parts. */
export function replacingSecrets(
  schema: Keywords,
  value: unknown,
  replace: (secret: unknown, path: string) => unknown,
  path = "",
): unknown {
  if (isSecret(schema)) return replace(value, path);
  if (typeof value !== "object" || value === null) return value;
  const within = (key: string, member: unknown): unknown => {
    const anyOf = optionsOf(schema).flatMap<JsonSchema>(({ properties, items }) => properties?.[key] ?? items ?? []);
    return replacingSecrets({ anyOf }, member, replace, `${path}/${key}`);
  };
  if (Array.isArray(value)) return value.map((member, position) => within(String(position), member));
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, within(key, member)]));
}

/** Form controls for a JSON schema, filled with `value`. */
export function fieldsFor(given: JsonSchema, value: unknown, name?: string, required = true): Fields {
  const schema: Keywords = given;
  if (schema.type === "object" && schema.properties) {
    const parts = Object.entries(schema.properties).map(([key, member]): [string, Fields] => [
      key,
      fieldsFor(
        schema.writeOnly ? { ...member, writeOnly: true } : member,
        membersOf(value)[key],
        key,
        schema.required?.includes(key) === true,
      ),
    ]);
    const element = h(
      name ? "fieldset" : "div",
      { class: "fields" },
      name && h("legend", {}, name),
      parts.map(([, part]) => part.element),
    );
    const read = (): unknown => {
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

function controlFor(schema: Keywords, value: unknown, name: string | undefined): Control {
  const choices = schema.enum ?? (schema.type === "boolean" ? [true, false] : undefined);
  if (choices) {
    const options = choices.map((choice) =>
      h("option", { value: JSON.stringify(choice), selected: choice === value ? "" : undefined }, String(choice)),
    );
    return { control: h("select", {}, h("option", { value: "" }), options), parse: JSON.parse };
  }
  if (schema.type === "string" || schema.type === "integer" || schema.type === "number") {
    const control = h("input", {
      type: schema.writeOnly ? "password" : "text",
      value: value?.toString(),
      autocomplete: "off",
    });
    // What is not a number goes as typed, so that the service is the one to say so.
    const isNumber = (text: string): boolean => String(Number(text)) === text.trim().replace(/\.0+$|(\.\d+?)0+$/, "$1");
    return { control, parse: (text) => (schema.type !== "string" && isNumber(text) ? Number(text) : text) };
  }
  const parse = (text: string): unknown => {
    try {
      return JSON.parse(text);
    } catch (error) {
      throw new Error(`${name ?? "The input"} is not valid JSON: ${messageOf(error)}`);
    }
  };
  return {
    control: h(
      "textarea",
      { rows: 3, spellcheck: "false", class: isSecret(schema) ? "secret" : undefined },
      JSON.stringify(value),
    ),
    parse,
  };
}
