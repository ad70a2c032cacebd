import { DeleteItemCommand, type DynamoDBClient, GetItemCommand, PutItemCommand } from "@aws-sdk/client-dynamodb";
import { decodeAuditEntries, encodeAuditEntries } from "../../shared/internal/definitions.ts";
import type { Item } from "../../shared/internal/runtime.ts";
import { erasedKey, FORMAT, toItem } from "../../shared/internal/runtime.ts";
import type { AuditEntry } from "../../shared/internal/types.ts";
import { type ItemChange, uniqueToken } from "../../shared/internal/values.ts";

/** Stores a row with these entries in place of its own. If another erasure has changed it since, it is left for the next pass. */
export async function rewriteAuditRow(
  client: DynamoDBClient,
  TableName: string,
  row: Item,
  entries: readonly AuditEntry[],
): Promise<void> {
  const { input, reason, stack, _rev, ...others } = row;
  const put = new PutItemCommand({
    TableName,
    Item: { ...others, ...encodeAuditEntries(entries), _rev: { S: uniqueToken() } },
    ConditionExpression: "#rev = :rev",
    ExpressionAttributeNames: { "#rev": "_rev" },
    ExpressionAttributeValues: { ":rev": _rev } as Item,
  });
  await client
    .send(put)
    .catch((error: Error) => error.name === "ConditionalCheckFailedException" || Promise.reject(error));
}

/**
 * Erases one of a tenant's rows in the audit table. A shared item's history runs through every tenant's entries, so for
 * each change to one, a row is left that says only where the change before it is.
 */
export async function eraseAuditRow(
  client: DynamoDBClient,
  TableName: string,
  shared: readonly string[],
  row: Item,
): Promise<unknown> {
  const sharedChangesIn = (each: Item | undefined): ItemChange[] =>
    (each ? decodeAuditEntries(each) : []).flatMap(({ changes = [] }) =>
      changes.filter(({ entity }) => shared.includes(entity)),
    );
  const get = async (_pk: string, _sk: string): Promise<Item | undefined> =>
    (await client.send(new GetItemCommand({ TableName, Key: toItem({ _pk, _sk }), ConsistentRead: true }))).Item;
  const { tenant, ...others } = row;
  if (row.lastChange?.S && shared.length > 0) {
    const [shard = "", sort = "", number = ""] = row.lastChange.S.split("/");
    // In this order, since the entry goes only once what stands for it is there.
    const isShared =
      sharedChangesIn(await get(shard, sort)).some((change) => change.number === Number(number)) ||
      (await get(erasedKey(shard, sort), number));
    if (isShared) return client.send(new PutItemCommand({ TableName, Item: others }));
  }
  for (const { number, previous, gap } of sharedChangesIn(row)) {
    const key = { _pk: erasedKey(row._pk?.S ?? "", row._sk?.S ?? ""), _sk: String(number) };
    const Item = {
      ...toItem({ ...key, _format: FORMAT, previous, gap }),
      ...(row.expiresAt && { expiresAt: row.expiresAt }),
    };
    await client.send(new PutItemCommand({ TableName, Item }));
  }
  return client.send(new DeleteItemCommand({ TableName, Key: { _pk: row._pk, _sk: row._sk } as Item }));
}
