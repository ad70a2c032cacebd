import { isDeepStrictEqual } from "node:util";
import type { AttributeValue, TransactWriteItem } from "@aws-sdk/client-dynamodb";
import { own } from "../../values/json-value.ts";
import type { Item } from "../attributes.ts";
import type { Address, Change, Watcher } from "../database.ts";
import type { Mapping } from "./templates.ts";
import { textOfAttribute } from "./templates.ts";

/**
 * The action for a change to an item that others write too. They keep no revision, so it requires each watched
 * attribute to be as it was seen. It sets only what has changed, and so leaves whatever they have done to the rest.
 */
function foreignAction({ table, seen, action, watchers = new Set() }: Change, Key: Item): TransactWriteItem {
  const names = new Map<string, string>();
  const values: Item = {};
  const name = (attribute: string): string => {
    if (!names.has(attribute)) names.set(attribute, `#${names.size}`);
    return names.get(attribute) as string;
  };
  const value = (attribute: AttributeValue): string => {
    const placeholder = `:${Object.keys(values).length}`;
    values[placeholder] = attribute;
    return placeholder;
  };
  const required = (attribute: string): string => {
    const was = own(seen, attribute);
    return was ? `${name(attribute)} = ${value(was)}` : `attribute_not_exists(${name(attribute)})`;
  };
  const [partition = ""] = Object.keys(Key);
  const watched = seen ? [...watchers].flatMap((watcher) => watcher(seen)) : [];
  const ConditionExpression = [...new Set([partition, ...watched])].map(required).join(" AND ");

  const after = seen && typeof action === "object" ? action : undefined;
  const changed = Object.keys(after ? { ...seen, ...after } : {}).filter(
    (each) => !isDeepStrictEqual(own(seen, each), own(after, each)),
  );
  const clauses = {
    SET: changed
      .filter((each) => own(after, each))
      .map((each) => `${name(each)} = ${value(own(after, each) as AttributeValue)}`),
    REMOVE: changed.filter((each) => !own(after, each)).map(name),
  };
  const UpdateExpression = Object.entries(clauses)
    .flatMap(([verb, parts]) => (parts.length > 0 ? `${verb} ${parts.join(", ")}` : []))
    .join(" ");
  const common = {
    TableName: table,
    ConditionExpression,
    ExpressionAttributeNames: Object.fromEntries(
      [...names].map(([attribute, placeholder]) => [placeholder, attribute]),
    ),
    ExpressionAttributeValues: seen && values,
    ReturnValuesOnConditionCheckFailure: "ALL_OLD" as const,
  };
  if (action === "delete") return { Delete: { ...common, Key } };
  if (!seen && action !== "check") return { Put: { ...common, Item: action } };
  return UpdateExpression ? { Update: { ...common, Key, UpdateExpression } } : { ConditionCheck: { ...common, Key } };
}

/** The address of an item in an existing table, from any attributes that include its key. */
export function foreignAddress(table: string, mapping: Mapping, item: Item, watched: Watcher): Address {
  const names = Object.keys(mapping.key);
  const keyOf = (each: Item): string => JSON.stringify(names.map((attribute) => textOfAttribute(each[attribute])));
  const key = Object.fromEntries(names.map((attribute) => [attribute, item[attribute] as AttributeValue]));
  return { table, key: keyOf(key), foreign: { key, keyOf, watched, toAction: (change) => foreignAction(change, key) } };
}
