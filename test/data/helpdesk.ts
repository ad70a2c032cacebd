import { CreateTableCommand } from "@aws-sdk/client-dynamodb";
import { Entity } from "electrodb";

// Another team's application, on ElectroDB.

const indexes = (sort) => ({
  primary: { pk: { field: "pk", composite: ["org"] }, sk: { field: "sk", composite: sort } },
});
const text = { type: "string", required: true };

export function helpdesk(client, table) {
  const model = (entity) => ({ entity, service: "helpdesk", version: "1" });
  const ticket = {
    org: text,
    ticketId: text,
    status: text,
    openedAt: text,
    points: { type: "number" },
    views: { type: "number" },
    labels: { type: "set", items: "string" },
  };
  const byStatus = {
    index: "gsi1",
    pk: { field: "gsi1pk", composite: ["org", "status"] },
    sk: { field: "gsi1sk", composite: ["openedAt"] },
  };
  return {
    tickets: new Entity(
      { model: model("ticket"), attributes: ticket, indexes: { ...indexes(["ticketId"]), byStatus } },
      { client, table },
    ),
    budgets: new Entity(
      { model: model("budget"), attributes: { org: text, left: { type: "number" } }, indexes: indexes([]) },
      { client, table },
    ),
  };
}

export function createHelpdeskTable(client, TableName) {
  const keys = (prefix) => [
    { AttributeName: `${prefix}pk`, KeyType: "HASH" },
    { AttributeName: `${prefix}sk`, KeyType: "RANGE" },
  ];
  return client.send(
    new CreateTableCommand({
      TableName,
      BillingMode: "PAY_PER_REQUEST",
      KeySchema: keys(""),
      AttributeDefinitions: [...keys(""), ...keys("gsi1")].map(({ AttributeName }) => ({
        AttributeName,
        AttributeType: "S",
      })),
      GlobalSecondaryIndexes: [{ IndexName: "gsi1", KeySchema: keys("gsi1"), Projection: { ProjectionType: "ALL" } }],
    }),
  );
}
