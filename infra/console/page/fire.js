import { ask } from "./runner.js";

const TEXT = { type: "string" };

/** What the form asks for to fire a trigger, and an example of it. */
export function formOf({ type, body, example }) {
  if (type === "schedule")
    return {
      schema: { type: "object", properties: { at: TEXT }, required: ["at"] },
      example: { at: new Date().toISOString() },
    };
  const properties = { body: { ...body, type: undefined }, id: TEXT, headers: {} };
  return { schema: { type: "object", properties, required: ["body"] }, example: { body: example } };
}

/** Fires it with no signature. Resolves to the id of the receipt that carries it. */
export async function fire(name, { type, label }, { at, body, id, headers }) {
  const text = type === "schedule" ? at : typeof body === "string" ? body : JSON.stringify(body);
  const named = Object.entries(headers ?? {}).map(([header, value]) => [header.toLowerCase(), value]);
  return (await ask("fire", { name, trigger: label, body: text, id, headers: Object.fromEntries(named) })).id;
}
