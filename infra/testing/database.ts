import { randomBytes } from "node:crypto";
import { CreateTableCommand, type DynamoDBClient, type KeySchemaElement } from "@aws-sdk/client-dynamodb";
import { type Address, addressId, type Change, Database, type Item } from "../../shared/internal/runtime.ts";
import type { TableLayout } from "../build/table-layout.ts";

export const TEST_ACCESS_KEY: string = randomBytes(16).toString("hex");

export async function createTable(
  client: DynamoDBClient,
  TableName: string,
  { sort, indexes }: TableLayout,
): Promise<void> {
  const types = new Map<string, "S" | "N">();
  const keys = (partition: string, range: string | undefined, numeric = false): KeySchemaElement[] => {
    types.set(partition, "S");
    if (range) types.set(range, numeric ? "N" : "S");
    return [
      { AttributeName: partition, KeyType: "HASH" },
      ...(range ? [{ AttributeName: range, KeyType: "RANGE" } as const] : []),
    ];
  };
  const KeySchema = keys("_pk", sort);
  const secondary = indexes.map((index) => ({
    IndexName: index.name,
    KeySchema: keys(index.partition, index.sort, index.numericSort),
    Projection: { ProjectionType: index.keysOnly ? "KEYS_ONLY" : "ALL" } as const,
  }));
  const AttributeDefinitions = [...types].map(([AttributeName, AttributeType]) => ({ AttributeName, AttributeType }));
  const GlobalSecondaryIndexes = secondary.length > 0 ? secondary : undefined;
  await client.send(
    new CreateTableCommand({
      TableName,
      KeySchema,
      AttributeDefinitions,
      GlobalSecondaryIndexes,
      BillingMode: "PAY_PER_REQUEST",
    }),
  );
}

/** The real database, with a tap on what is committed and a way to get in just ahead of a commit. */
export class ObservedDatabase extends Database {
  /** Every item that was put, in order. */
  readonly written: { readonly table: string; readonly item: Item }[] = [];
  readonly #rivals: { readonly id: string; readonly write: () => Promise<void> }[] = [];

  /** Runs `write` just before the next commit that involves `address`. */
  getAheadOf(address: Address, write: () => Promise<void>): void {
    this.#rivals.push({ id: addressId(address), write });
  }

  override async commit(changes: readonly Change[]): Promise<void> {
    const position = this.#rivals.findIndex(({ id }) => changes.some((change) => addressId(change) === id));
    if (position >= 0) await this.#rivals.splice(position, 1)[0]?.write();
    await super.commit(changes);
    for (const { table, action } of changes) if (typeof action === "object") this.written.push({ table, item: action });
  }
}
