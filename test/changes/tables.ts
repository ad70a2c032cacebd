import { DynamoDBClient, ListTablesCommand, paginateScan } from "@aws-sdk/client-dynamodb";
import { defineCommand } from "onceward";
import * as z from "zod";
import { TEST_ACCESS_KEY } from "../../dist/infra/testing/database.js";
import { localClient } from "../../infra/local/offline.ts";

/** One command that does whatever it is told with an entity, so that a test can call `tx` from outside. */
export function driverOf(entity, more = {}) {
  return defineCommand({
    name: `drive-${entity.name}`,
    allow: "signed-in",
    input: z.object({ task: z.int() }),
    uses: { items: entity },
    async handle({ input, tx }) {
      const task = tasks[input.task];
      task.result = await task.work(tx.items);
    },
    ...more,
  });
}

const tasks = [];

/** What `work` gives, in a handler of the deployed driver. If the command does not succeed, it throws the reason. */
export async function withTx(service, driver, work) {
  const task = { work };
  const { id, status } = await service.send(driver, { task: tasks.push(task) - 1 });
  if (status !== "succeeded")
    throw new Error(service.logs.findLast((line) => line.id === id && line.reason)?.reason ?? status);
  return task.result;
}

/** Every page of a query. */
export async function queryAll(items, index, partition, options = {}) {
  const all = [];
  for (let page; !page || page.cursor; all.push(...page.items))
    page = await items.query(index, partition, { limit: 3, ...options, cursor: page?.cursor });
  return all.map((item) => Object.fromEntries(Object.entries(item)));
}

export const kitClient = () => new DynamoDBClient(localClient(process.env.ONCEWARD_TEST_DYNAMODB, TEST_ACCESS_KEY));

/** The kit's table for an entity whose name no other test has. */
export async function tableOf(client, { name }) {
  for (let page; !page || page.LastEvaluatedTableName; ) {
    page = await client.send(new ListTablesCommand({ ExclusiveStartTableName: page?.LastEvaluatedTableName }));
    const found = page.TableNames.find((table) => table.endsWith(`-${name}`));
    if (found) return found;
  }
  throw new Error(`there is no table for ${name}`);
}

export async function rowsOf(entity) {
  const client = kitClient();
  const pages = await Array.fromAsync(paginateScan({ client }, { TableName: await tableOf(client, entity) }));
  client.destroy();
  return pages.flatMap(({ Items }) => Items);
}
