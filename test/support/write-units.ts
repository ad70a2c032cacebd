import { isDeepStrictEqual } from "node:util";
import { GetItemCommand } from "@aws-sdk/client-dynamodb";
import { sizeOf } from "../../shared/store/attributes.ts";

const units = (...items) => Math.max(1, ...items.map((item) => Math.ceil(sizeOf(item ?? {}) / 1024)));
const keyNames = ({ KeySchema }) => KeySchema.map(({ AttributeName }) => AttributeName);
const pick = (item, names) => Object.fromEntries(Object.entries(item).filter(([name]) => names.includes(name)));

/** An index is written when what it holds of an item changes, and twice if the item moves in it. */
function indexUnits(table, index, before, after) {
  const { ProjectionType, NonKeyAttributes = [] } = index.Projection;
  const held = (item) => {
    if (!keyNames(index).every((name) => item?.[name])) return undefined;
    return ProjectionType === "ALL" ? item : pick(item, [...keyNames(table), ...keyNames(index), ...NonKeyAttributes]);
  };
  const [was, is] = [held(before), held(after)];
  if (isDeepStrictEqual(was, is)) return 0;
  const hasMoved = was && is && !isDeepStrictEqual(pick(was, keyNames(index)), pick(is, keyNames(index)));
  return hasMoved ? units(was) + units(is) : units(was, is);
}

/**
 * A wire that adds up the write units of the calls that match. `units()` gives those of tables and of indexes. They are computed from the
 * items before and after, since DynamoDB Local's own figures are wrong. A transaction doubles each action.
 */
export function metering(client, tables, matches = () => true) {
  const measure = async (call, forward, isTransaction) => {
    const request = JSON.parse(call.body);
    const actions = (isTransaction ? request.TransactItems.flatMap(Object.values) : [request]).map(
      ({ TableName, Item, Key }) => {
        const table = tables.find(({ name }) => name === TableName)?.properties ?? {
          KeySchema: [{ AttributeName: "_pk" }],
        };
        const read = async () =>
          (
            await client.send(
              new GetItemCommand({ TableName, Key: Key ?? pick(Item, keyNames(table)), ConsistentRead: true }),
            )
          ).Item;
        return { table, read, Item };
      },
    );
    const before = await Promise.all(actions.map(({ read }) => read()));
    const reply = await forward();
    for (const [position, { table, read, Item }] of actions.entries()) {
      const [was, is] = [before[position], reply.status === 200 ? (Item ?? (await read())) : before[position]];
      total.table += units(was, is) * (isTransaction ? 2 : 1);
      for (const index of table.GlobalSecondaryIndexes ?? []) total.index += indexUnits(table, index, was, is);
    }
    return reply;
  };
  let underWay = Promise.resolve();
  const total = { table: 0, index: 0 };
  const meter = (call, forward) => {
    const isTransaction = call.operation === "TransactWriteItems";
    if (!matches(call) || !(isTransaction || /^(Put|Update|Delete)Item$/.test(call.operation))) return forward();
    const reply = measure(call, forward, isTransaction);
    underWay = Promise.allSettled([underWay, reply]);
    return reply;
  };
  return Object.assign(meter, { units: () => underWay.then(() => [total.table, total.index]) });
}
