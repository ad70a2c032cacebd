// A template such as `ORG#{tenant}#TICKET#{ticketId}` says how an attribute is made from an item's fields.

import type { AttributeValue } from "@aws-sdk/client-dynamodb";
import { own } from "../../values/json-value.ts";
import type { Item } from "../attributes.ts";

/** Templates by the name of their attribute. */
export type Templates = Readonly<Record<string, string>>;

export type Casing = "lower" | "upper" | "none";

export interface Padding {
  readonly length: number;
  readonly char?: string | undefined;
}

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
  /** By key attribute, in place of `lowerCase`. */
  readonly casing?: Readonly<Record<string, Casing>> | undefined;
  /** By field. */
  readonly padding?: Readonly<Record<string, Padding>> | undefined;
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

/** What is done to the text of this key attribute. */
export function foldOf({ casing, lowerCase }: Mapping, attribute: string): (text: string) => string {
  const to = own(casing, attribute) ?? (lowerCase ? "lower" : "none");
  return (text) => (to === "lower" ? text.toLowerCase() : to === "upper" ? text.toUpperCase() : text);
}

/** A field's value as a key spells it, before its case is changed. */
export function padded({ padding }: Mapping, field: string, text: string | undefined): string | undefined {
  const { length = 0, char = "0" } = own(padding, field) ?? {};
  return text?.padStart(length, char);
}

/** Nothing if a value is missing. `key` is the name of the attribute that it is for, if that is a key. */
export function render(mapping: Mapping, template: string, values: Item, key?: string): AttributeValue | undefined {
  const isNumber = isNumericKey(mapping, template);
  const textOf = (field: string): string | undefined => {
    const text = textOfAttribute(own(values, field));
    return key === undefined || isNumber ? text : padded(mapping, field, text);
  };
  const pieces = piecesOf(template).map((piece, position) => (position % 2 === 0 ? piece : textOf(piece)));
  if (pieces.includes(undefined)) return undefined;
  const text = pieces.join("");
  return isNumber ? { N: text } : { S: key === undefined ? text : foldOf(mapping, key)(text) };
}

export function renderAll(mapping: Mapping, templates: Templates, values: Item, isKey: boolean): Item | undefined {
  const entries = Object.entries(templates).map(([name, template]) => [
    name,
    render(mapping, template, values, isKey ? name : undefined),
  ]);
  return entries.every(([, attribute]) => attribute) ? Object.fromEntries(entries) : undefined;
}

/** The attributes that the templates make. */
export function madeAttributes({ key, attributes, indexes }: Mapping): string[] {
  return [key, attributes, ...Object.values(indexes).map((index) => index.key)].flatMap(Object.keys);
}
