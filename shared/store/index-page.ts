import type { PageOptions } from "../definitions/context.ts";
import type { Item } from "./attributes.ts";
import { decodeCursor, encodeCursor } from "./cursor.ts";
import type { Database } from "./database.ts";
import { indexAttributes } from "./keys.ts";

/** One page of an entity index. It has a cursor only if more items follow. */
export async function readIndexPage(
  database: Database,
  where: { readonly table: string; readonly index: string; readonly partition: string },
  { limit = 50, cursor, order = "ascending" }: PageOptions,
): Promise<{ items: Item[]; cursor?: string }> {
  if (!Number.isInteger(limit) || limit < 1 || limit > 1000)
    throw new RangeError("a page's limit must be from 1 to 1,000");
  const names = indexAttributes(where.index);
  const scope = JSON.stringify([where.index, where.partition, order]);
  const start = cursor === undefined ? undefined : decodeCursor(scope, cursor);
  const items: Item[] = [];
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
      Limit: limit + 1 - items.length,
      ExclusiveStartKey: next,
    });
    items.push(...page.items);
    next = page.next;
  } while (next && items.length <= limit);
  const last = items[limit - 1];
  if (items.length <= limit || !last) return { items };
  return {
    items: items.slice(0, limit),
    cursor: encodeCursor(scope, { sort: last[names.sort]?.S ?? "", key: last._pk?.S ?? "" }),
  };
}
