import type { PageOptions } from "../../definitions/context.ts";
import type { Item } from "../attributes.ts";
import type { Database } from "../database.ts";
import { decodeCursor, encodeCursor } from "./cursor.ts";
import { indexAttributes } from "./keys.ts";

/** One page of an entity index, less the items for which `listed` gives nothing. It has a cursor only if more follow. */
export async function readIndexPage<Value>(
  database: Database,
  where: { readonly table: string; readonly index: string; readonly partition: string },
  { limit = 50, cursor, order = "ascending" }: PageOptions,
  listed: (item: Item) => Value | undefined,
): Promise<{ items: Value[]; cursor?: string }> {
  if (!Number.isInteger(limit) || limit < 1 || limit > 1000)
    throw new RangeError("a page's limit must be from 1 to 1,000");
  const names = indexAttributes(where.index);
  const scope = JSON.stringify([where.index, where.partition, order]);
  const start = cursor === undefined ? undefined : decodeCursor(scope, cursor);
  const found: { item: Item; value: Value }[] = [];
  let next: Item | undefined = start && {
    _pk: { S: start.key },
    [names.partition]: { S: where.partition },
    [names.sort]: { S: start.sort },
  };
  // A page from DynamoDB can be short, or empty, with more behind it.
  do {
    const page = await database.query({
      TableName: where.table,
      IndexName: where.index,
      KeyConditionExpression: "#p = :p",
      ExpressionAttributeNames: { "#p": names.partition },
      ExpressionAttributeValues: { ":p": { S: where.partition } },
      ScanIndexForward: order === "ascending",
      Limit: limit + 1 - found.length,
      ExclusiveStartKey: next,
    });
    for (const item of page.items) {
      const value = listed(item);
      if (value !== undefined) found.push({ item, value });
    }
    next = page.next;
  } while (next && found.length <= limit);
  const items = found.slice(0, limit).map(({ value }) => value);
  const last = found[limit - 1]?.item;
  if (found.length <= limit || !last) return { items };
  return {
    items,
    cursor: encodeCursor(scope, { sort: last[names.sort]?.S ?? "", key: last._pk?.S ?? "" }),
  };
}
