// A template such as `ORG#{tenant}#TICKET#{ticketId}` says how an attribute is made from an item's fields.

import type { AttributeValue } from "@aws-sdk/client-dynamodb";
import { own } from "../../values/json-value.ts";
import type { Item } from "../attributes.ts";

/** Templates by the name of their attribute. */
export type Templates = Readonly<Record<string, string>>;

/** All that is needed to tell an entity's items from the others in an existing table. It is plain data. */
export interface Mapping {
  readonly name: string;
  /** The partition key, and then any sort key. */
  readonly key: Templates;
  readonly attributes: Templates;
  readonly indexes: Readonly<
    Record<string, { readonly name: string; readonly key: Templates; readonly keysOnly?: boolean | undefined }>
  >;
  readonly lowerCase: boolean;
  /** The fields in templates that are stored as numbers. */
  readonly numeric: readonly string[];
  /** The Sets that are stored as no attribute when empty. DynamoDB has no empty set, and no one could add to a list. */
  readonly sets: readonly string[];
}

/** Stands for the tenant in a template. */
export const TENANT = "tenant";
/** By convention it parts the pieces of a key, so in a value it could make one kind of item look like another. */
export const SEPARATOR = "#";

/** Literal text at even positions, and the names between them. */
export function piecesOf(template: string): string[] {
  return template.split(/\{([^{}]+)\}/);
}

export function namesIn(...templates: readonly string[]): string[] {
  return templates.flatMap((template) => piecesOf(template).filter((_, position) => position % 2 === 1));
}

/** A template that is one field alone keeps that field's type. */
export function isNumericKey({ numeric }: Mapping, template: string): boolean {
  return numeric.some((field) => template === `{${field}}`);
}

export function textOfAttribute(attribute: AttributeValue | undefined): string | undefined {
  return attribute?.S ?? attribute?.N ?? attribute?.BOOL?.toString();
}

/** Nothing if a value is missing. */
export function render(mapping: Mapping, template: string, values: Item, isKey: boolean): AttributeValue | undefined {
  const pieces = piecesOf(template).map((piece, position) =>
    position % 2 === 0 ? piece : textOfAttribute(own(values, piece)),
  );
  if (pieces.includes(undefined)) return undefined;
  const text = pieces.join("");
  return isNumericKey(mapping, template) ? { N: text } : { S: isKey && mapping.lowerCase ? text.toLowerCase() : text };
}

export function renderAll(mapping: Mapping, templates: Templates, values: Item, isKey: boolean): Item | undefined {
  const entries = Object.entries(templates).map(([name, template]) => [name, render(mapping, template, values, isKey)]);
  return entries.every(([, attribute]) => attribute) ? Object.fromEntries(entries) : undefined;
}

function parse(template: string, text: string): [string, string][] {
  const pattern = piecesOf(template).map((piece, position) => (position % 2 === 0 ? RegExp.escape(piece) : "(.*?)"));
  const found = new RegExp(`^${pattern.join("")}$`, "si").exec(text);
  return found ? namesIn(template).map((name, position) => [name, found[position + 1] as string]) : [];
}

/**
 * The tenant of a stored item and the values that it need not hold as attributes, if it is one of this entity's. An attribute
 * has the last word, and a value that is found only in a key counts only if it holds no separator.
 */
export function identifyItem(mapping: Mapping, stored: Item): { tenant: string; values: Item } | undefined {
  const { key, attributes, numeric, sets } = mapping;
  const found = (templates: Templates): [string, string][] =>
    Object.entries(templates).flatMap(([name, template]) => parse(template, textOfAttribute(own(stored, name)) ?? ""));
  const parsed = new Map([...found(key).filter(([, text]) => !text.includes(SEPARATOR)), ...found(attributes)]);
  const valueNamed = (name: string): [string, AttributeValue][] => {
    const text = parsed.get(name);
    const inKey = text === undefined ? undefined : numeric.includes(name) ? { N: text } : { S: text };
    const value = (name === TENANT ? undefined : own(stored, name)) ?? inKey;
    return value && !Number.isNaN(Number(value.N ?? 0)) ? [[name, value]] : [];
  };
  const values: Item = Object.fromEntries(
    namesIn(...Object.values(key), ...Object.values(attributes)).flatMap(valueNamed),
  );
  const agrees = (templates: Templates, isKey: boolean): boolean =>
    Object.entries(templates).every(([name, template]) => {
      const made = textOfAttribute(render(mapping, template, values, isKey));
      return made !== undefined && made === textOfAttribute(own(stored, name));
    });
  const { [TENANT]: tenant, ...others } = values;
  if (!agrees(key, true) || !agrees(attributes, false)) return undefined;
  return {
    tenant: tenant?.S ?? "",
    values: { ...Object.fromEntries(sets.map((field) => [field, { L: [] }])), ...others },
  };
}

/** The attributes that the templates make. */
export function madeAttributes({ key, attributes, indexes }: Mapping): string[] {
  return [key, attributes, ...Object.values(indexes).map((index) => index.key)].flatMap(Object.keys);
}
