import { randomUUID } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { DynamoDBPersistenceLayer } from "@aws-lambda-powertools/idempotency/dynamodb";
import { Logger } from "@aws-lambda-powertools/logger";
import { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { DynamoDBDocumentClient, GetCommand, TransactWriteCommand } from "@aws-sdk/lib-dynamodb";
import * as z from "zod";

// The peer: check-in-stock as a careful team would write it on Powertools. It has Onceward's retry budget.

const client = new DynamoDBClient({});
const documents = DynamoDBDocumentClient.from(client);

export const logger = new Logger({ serviceName: "peer" });
export const persistenceStore = new DynamoDBPersistenceLayer({
  tableName: "peer-idempotency",
  keyAttr: "_pk",
  awsSdkV3Client: client,
});
export const Stock = z.strictObject({
  sku: z.string().regex(/^[A-Za-z0-9._-]{1,64}$/),
  quantity: z.int().min(1).max(1_000_000),
});

export async function checkIn({ tenant, caller, input }) {
  const end = Date.now() + 8000;
  for (let attempt = 1; ; attempt++) {
    const { Item: item } = await documents.send(
      new GetCommand({ TableName: "peer-items", Key: { _pk: `${tenant}#${input.sku}` }, ConsistentRead: true }),
    );
    if (!item) return { status: 404, body: { code: "item-not-found" } };
    if (!item.active) return { status: 409, body: { code: "item-inactive" } };
    const onHand = item.onHand + input.quantity;
    const versioned = {
      ConditionExpression: "version = :version",
      ExpressionAttributeValues: { ":version": item.version },
    };
    const entry = {
      _pk: randomUUID(),
      command: "check-in-stock",
      tenant,
      caller,
      input,
      at: new Date().toISOString(),
      outcome: "succeeded",
      attempt,
    };
    try {
      await documents.send(
        new TransactWriteCommand({
          TransactItems: [
            { Put: { TableName: "peer-items", Item: { ...item, onHand, version: item.version + 1 }, ...versioned } },
            { Put: { TableName: "peer-audit", Item: entry } },
          ],
        }),
      );
      logger.info("checked in", { tenant, caller, attempt });
      return { status: 200, body: { sku: input.sku, onHand } };
    } catch (error) {
      if (error.name !== "TransactionCanceledException" || attempt === 100 || Date.now() > end) throw error;
      await setTimeout(Math.random() * Math.min(2 ** attempt, 512));
    }
  }
}
