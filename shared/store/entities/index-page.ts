import type { AttributeValue, QueryCommandInput } from "@aws-sdk/client-dynamodb";
import type { PageOptions } from "../../definitions/entity-access.ts";
import type { Item } from "../attributes.ts";
import type { Database } from "../database.ts";
import { addressId } from "../database.ts";
import { decodeCursor, encodeCursor } from "./cursor.ts";
import type { IndexSpan, Layout } from "./layout.ts";
import { compareKeys } from "./range.ts";

/** Where a query reads, and what it makes of the items there. */
export interface PageSource<Value> {
  readonly database: Database;
  readonly table: string;
  readonly layout: Layout;
  readonly span: IndexSpan;
  /** Nothing for an item that is to be passed over. */
  readonly listed: (stored: Item) => Value | undefined;
}

function keyCondition({ partition, sortAttribute, low, high }: IndexSpan): Partial<QueryCommandInput> {
  const [[name, value]] = Object.entries(partition) as [[string, AttributeValue]];
  const range = sortAttribute && (low && high ? "BETWEEN :low AND :high" : low ? ">= :low" : high && "<= :high");
  return {
    KeyConditionExpression: range ? `#p = :p AND #s ${range}` : "#p = :p",
    ExpressionAttributeNames: { "#p": name, ...(range && { "#s": sortAttribute }) },
    ExpressionAttributeValues: { ":p": value, ...(low && { ":low": low }), ...(high && { ":high": high }) },
  };
}

/** One page of an entity's index. It has a cursor only if more follow, which takes reading one item more. */
export async function readIndexPage<Value>(
  { database, table, layout, span, listed }: PageSource<Value>,
  { limit = 50, cursor, order = "ascending" }: PageOptions,
): Promise<{ items: Value[]; cursor?: string }> {
  if (!Number.isInteger(limit) || limit < 1 || limit > 1000)
    throw new RangeError("a page's limit must be from 1 to 1,000");
  // Code that the compiler has not checked may rely on "desc", which released versions read as it is meant.
  if (order !== "ascending" && !/^desc/i.test(order))
    throw new RangeError(`a page's order must be "ascending" or "descending"`);
  const { name, partition, sortAttribute, low, high } = span;
  // The range is not part of it, since a range such as "the last week" moves between pages.
  const scope = JSON.stringify([name, Object.values(partition).map(({ S, N }) => S ?? N)[0], order]);
  const start = cursor === undefined ? undefined : decodeCursor(scope, cursor);
  const sort = start && (span.isNumeric ? { N: start.sort } : { S: start.sort });
  const [isBelow, isAbove] = [sort && low && compareKeys(sort, low) < 0, sort && high && compareKeys(sort, high) > 0];
  if ((low && high && compareKeys(low, high) > 0) || (order === "ascending" ? isAbove : isBelow)) return { items: [] };

  const found: { held: Item; value: Value }[] = [];
  let next: Item | undefined =
    start && sort && !isBelow && !isAbove
      ? { ...layout.keyAt(start.key), ...partition, ...(sortAttribute && { [sortAttribute]: sort }) }
      : undefined;
  // A page from DynamoDB can be short, or empty, with more behind it.
  do {
    const page = await database.query({
      TableName: table,
      IndexName: name,
      ...keyCondition(span),
      ScanIndexForward: order === "ascending",
      Limit: limit + 1 - found.length,
      ExclusiveStartKey: next,
    });
    const whole = await database.get(page.items.filter(span.isPartial).map((held) => layout.addressOf(table, held)));
    for (const held of page.items) {
      const stored = span.isPartial(held) ? whole.get(addressId(layout.addressOf(table, held))) : held;
      const value = stored && listed(stored);
      if (value !== undefined) found.push({ held, value });
    }
    next = page.next;
  } while (next && found.length <= limit);
  const items = found.slice(0, limit).map(({ value }) => value);
  const last = found[limit - 1]?.held;
  if (found.length <= limit || !last) return { items };
  const { S, N = "" } = last[sortAttribute ?? ""] ?? {};
  return { items, cursor: encodeCursor(scope, { sort: S ?? N, key: layout.addressOf(table, last).key }) };
}
