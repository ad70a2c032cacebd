// Each takes one safeguard out, at the wire, to show that the checker notices. The runtime has no switch for them.

function withoutConditions(tablesOf) {
  return (service) => (call, forward) => {
    if (call.operation !== "TransactWriteItems" && call.operation !== "PutItem") return forward;
    const request = JSON.parse(call.body);
    for (const action of request.TransactItems?.map(({ Put }) => Put) ?? [request]) {
      if (!tablesOf(service).includes(action?.TableName)) continue;
      for (const field of ["ConditionExpression", "ExpressionAttributeNames", "ExpressionAttributeValues"])
        delete action[field];
    }
    return () => forward(JSON.stringify(request));
  };
}

export const MUTATIONS = {
  "receipt condition": withoutConditions(({ tables }) => [tables.receipts]),
  "version check": withoutConditions(({ tables }) => [tables.items, tables.orders]),
  sweeper: () => (call, forward) =>
    call.principal.name === "_sweeper" ? async () => ({ status: 200, body: '{"Items":[]}' }) : forward,
};
