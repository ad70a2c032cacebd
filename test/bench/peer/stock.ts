import { randomUUID } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { IdempotencyConfig, makeIdempotent } from "@aws-lambda-powertools/idempotency";
import { DynamoDBPersistenceLayer } from "@aws-lambda-powertools/idempotency/dynamodb";
import { unmarshall } from "@aws-sdk/util-dynamodb";
import { report } from "./report.ts";
import { client, getItem, putAll, retune } from "./tuned-client.ts";

// The peer: check-in-stock as a careful team would write it on Powertools. It has Onceward's retry budget.

const persistenceStore = new DynamoDBPersistenceLayer({
  tableName: "peer-idempotency",
  keyAttr: "_pk",
  awsSdkV3Client: client,
});
retune();

export const config = new IdempotencyConfig({
  eventKeyJmesPath: "[tenant, caller, key]",
  payloadValidationJmesPath: "input",
  expiresAfterSeconds: 30 * 86_400,
});
export const once = (work) => makeIdempotent(work, { persistenceStore, config });

export async function checkIn({ tenant, caller, input }) {
  const start = Date.now();
  let item;
  for (let attempt = 1; ; attempt++) {
    item ??= await getItem("peer-items", { _pk: `${tenant}#${input.sku}` });
    if (!item) return { status: 404, body: { code: "item-not-found" } };
    if (!item.active) return { status: 409, body: { code: "item-inactive" } };
    const onHand = item.onHand + input.quantity;
    const entry = { command: "check-in-stock", tenant, caller, input, outcome: "succeeded", attempt };
    try {
      await putAll([
        {
          TableName: "peer-items",
          Item: { ...item, onHand, version: item.version + 1 },
          ConditionExpression: "version = :version",
          ExpressionAttributeValues: { ":version": item.version },
          ReturnValuesOnConditionCheckFailure: "ALL_OLD",
        },
        { TableName: "peer-audit", Item: { _pk: randomUUID(), at: new Date().toISOString(), ...entry } },
      ]);
      report({ tenant, caller, outcome: "succeeded", Attempts: attempt, Duration: Date.now() - start });
      return { status: 200, body: { sku: input.sku, onHand } };
    } catch (error) {
      if (error.name !== "TransactionCanceledException" || attempt === 100 || Date.now() > start + 8000) throw error;
      const fresh = error.CancellationReasons[0].Item;
      if (fresh) item = unmarshall(fresh);
      await setTimeout(Math.random() * Math.min(2 ** attempt, 512));
    }
  }
}
