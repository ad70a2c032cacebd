import { GetItemCommand, TransactWriteItemsCommand } from "@aws-sdk/client-dynamodb";
import { marshall, unmarshall } from "@aws-sdk/util-dynamodb";
import { connectDynamoDb } from "../../../shared/lambda/dynamodb.ts";

// Onceward's own transport and client settings. The document client cannot cache its middleware, so it is left out.

export const client = connectDynamoDb();

export async function getItem(TableName, key) {
  const { Item } = await client.send(new GetItemCommand({ TableName, Key: marshall(key), ConsistentRead: true }));
  return Item && unmarshall(Item);
}

export function putAll(puts) {
  const marshalled = ({ Item, ExpressionAttributeValues: values, ...rest }) => ({
    Put: { ...rest, Item: marshall(Item), ExpressionAttributeValues: values && marshall(values) },
  });
  return client.send(new TransactWriteItemsCommand({ TransactItems: puts.map(marshalled) }));
}

/** Takes out what Powertools adds to a client that it is given. */
export const retune = () => client.middlewareStack.remove("addPowertoolsToUserAgent");
