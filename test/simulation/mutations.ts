// Each takes one safeguard out at the wire, to show that the checker notices. The runtime has no switch for them.

/** Passes each action of a write through `change`, which returns nothing to drop it. */
const onWrites =
  (change) =>
  ({ operation, instance }, input, forward) => {
    if (operation === "PutItem") return forward(change("Put", input, instance) ?? input);
    if (operation !== "TransactWriteItems") return forward(input);
    const actions = input.TransactItems.flatMap(Object.entries).map(([kind, action]) => [
      kind,
      change(kind, action, instance),
    ]);
    return forward({ TransactItems: actions.flatMap(([kind, action]) => (action ? { [kind]: action } : [])) });
  };

const withoutCondition = (table) =>
  onWrites((kind, action) =>
    kind === "Put" && action.TableName === table ? { ...action, ConditionExpression: undefined } : action,
  );

const editing = (edit) =>
  onWrites((_kind, action) => (action.Item?.status ? { ...action, Item: edit({ ...action.Item }) } : action));
const forgetting = (name) => editing(({ [name]: _forgotten, ...item }) => item);

/** By the safeguard that is taken out: the mutation, the rule that must then be broken, and a run that shows it, if not the usual one. */
export const MUTATIONS = {
  "the receipt's condition": { mutate: withoutCondition("receipts"), rule: "once" },
  "the condition on a written item": { mutate: withoutCondition("accounts"), rule: "serial order" },
  "the condition checks on items that are only read": {
    mutate: onWrites((kind, action) =>
      kind === "ConditionCheck" && action.TableName === "accounts" ? undefined : action,
    ),
    rule: "serial order",
  },
  "the link to the command before": {
    mutate: editing((item) =>
      item.order ? { ...item, order: { M: { lane: item.order.M.lane, position: item.order.M.position } } } : item,
    ),
    rule: "order within a key",
  },
  "the lane's move past a cancelled command": {
    mutate: onWrites((_kind, action, { name }) =>
      name === "_status" && action.Item?._pk.S.includes(".lane.") ? undefined : action,
    ),
    rule: "order within a key",
  },
  "the due time": {
    mutate: editing((item) => (item.dueAt ? { ...item, dueAt: item.acceptedAt } : item)),
    rule: "never early",
  },
  "the time of the next attempt": { mutate: forgetting("retryAt"), rule: "backoff" },
  "the count of attempts": { mutate: forgetting("deliveries"), rule: "attempts" },
  "the claim on a run in progress": {
    mutate: editing(({ claim, ...item }) => (claim ? { ...item, retryAt: item.dueAt ?? { N: "0" } } : item)),
    rule: "failed with cause",
  },
  "the sweeper": {
    mutate: ({ instance, operation }, input, forward) =>
      instance.name === "_sweeper" && operation === "Query" ? Promise.resolve({ Items: [] }) : forward(input),
    rule: "everything ends",
  },
};
