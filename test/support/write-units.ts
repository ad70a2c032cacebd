import { sizeOf } from "../../shared/store/attributes.ts";

const units = (item) => Math.ceil(sizeOf(item) / 1024);

/**
 * The write units of some DynamoDB calls, from their items' sizes: DynamoDB Local's own figures are wrong.
 * A transaction doubles each action, and each index that an item enters takes another write.
 */
export function writeUnits(calls) {
  const ofAction = ({ Item }, factor) => {
    if (!Item) return factor;
    const copies = Object.keys(Item).filter((name) => name === "trace" || /^_\w+_pk$/.test(name)).length;
    return units(Item) * (factor + copies) + (Item.watch ? 1 : 0);
  };
  const ofCall = ({ operation, body }) => {
    const request = JSON.parse(body);
    if (operation === "TransactWriteItems")
      return request.TransactItems.reduce((sum, action) => sum + ofAction(Object.values(action)[0], 2), 0);
    return /^(Put|Update|Delete)Item$/.test(operation) ? ofAction(request, 1) : 0;
  };
  return calls.reduce((sum, call) => sum + ofCall(call), 0);
}
