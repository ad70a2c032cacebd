import { errorReply } from "../../infra/local/services/replies.ts";

function itemsOf({ operation, body }) {
  if (!/^(TransactWriteItems|(Put|Update|Delete)Item)$/.test(operation)) return [];
  const request = JSON.parse(body);
  return (request.TransactItems?.flatMap(Object.values) ?? [request]).map(({ TableName, Item, Key = Item }) =>
    [TableName, Key._pk?.S, Key._sk?.S].join(" "),
  );
}

/**
 * DynamoDB refuses a write to an item that a transaction in progress includes. DynamoDB Local runs them in turn, so
 * this wire does the refusing. `pause` is how long a refusal takes.
 */
export function refusingOverlaps(pause) {
  const inProgress = new Set();
  return async (call, forward) => {
    const [items, isTransaction] = [itemsOf(call), call.operation === "TransactWriteItems"];
    const CancellationReasons = items.map((item) => ({ Code: inProgress.has(item) ? "TransactionConflict" : "None" }));
    if (items.some((item) => inProgress.has(item))) {
      await pause();
      return isTransaction
        ? errorReply("dynamodb", 400, "TransactionCanceledException", "overlap", { CancellationReasons })
        : errorReply("dynamodb", 400, "TransactionConflictException", "overlap");
    }
    if (!isTransaction) return forward();
    for (const item of items) inProgress.add(item);
    try {
      return await forward();
    } finally {
      for (const item of items) inProgress.delete(item);
    }
  };
}
