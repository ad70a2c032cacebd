import { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { DynamoDBDocumentClient, GetCommand, TransactWriteCommand } from "@aws-sdk/lib-dynamodb";

// The SDK as its documentation sets it up. The usual peer is built with this in place of tuned-client.ts.

export const client = new DynamoDBClient({});
const documents = DynamoDBDocumentClient.from(client);

export const getItem = async (TableName, Key) =>
  (await documents.send(new GetCommand({ TableName, Key, ConsistentRead: true }))).Item;
export const putAll = (puts) =>
  documents.send(new TransactWriteCommand({ TransactItems: puts.map((Put) => ({ Put })) }));
export const retune = () => {};
