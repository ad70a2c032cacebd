import { errorReply } from "../../infra/local/services/replies.ts";

// What DynamoDB and SQS can do that their emulators never will. Each is a wire: (call, forward) => reply.

export const isCommit = ({ operation }) => operation === "TransactWriteItems" || operation === "PutItem";
export const isTransaction = ({ operation }) => operation === "TransactWriteItems";
export const isRead = ({ operation }) => operation === "BatchGetItem";
export const by =
  (name, matches = () => true) =>
  (call) =>
    call.principal.name === name && call.principal.kill !== undefined && matches(call);

/** Applies `fault` to the first `times` calls that match. `.hits` counts them. */
export function when(matches, fault, times = 1) {
  const wire = (call, forward) => {
    if (wire.hits >= times || !matches(call)) return forward();
    wire.hits++;
    return fault(call, forward);
  };
  wire.hits = 0;
  return wire;
}

/** Passes everything, and keeps the calls that match in `.calls`. */
export function recording(matches, inner = (_call, forward) => forward()) {
  const wire = (call, forward) => {
    if (matches(call)) wire.calls.push(call);
    return inner(call, forward);
  };
  wire.calls = [];
  return wire;
}

/** Changes the JSON of a successful reply. */
export const rewriting = (change) => async (call, forward) => {
  const reply = await forward();
  return reply.status === 200 ? { ...reply, body: JSON.stringify(change(JSON.parse(reply.body), call)) } : reply;
};

export const serverError = async ({ service }) => errorReply(service, 500, "InternalServerError", "injected");
export const throttled = async ({ service }) =>
  errorReply(
    service,
    400,
    service === "dynamodb" ? "ProvisionedThroughputExceededException" : "ThrottlingException",
    "injected",
  );
export const lostResponse = async (_call, forward) => void (await forward());
export const errorAfterLanding = async (call, forward) => (await forward()) && serverError(call);

export async function killBefore({ principal }) {
  await principal.kill();
}

export async function killAfter({ principal }, forward) {
  await forward();
  await principal.kill();
}

/** Cancels a transaction, blaming the action at `position`. A failed condition comes without its item. */
export const cancelled =
  (Code, position = 0) =>
  async ({ body }) => {
    const { TransactItems } = JSON.parse(body);
    const CancellationReasons = TransactItems.map((_, index) => ({
      Code: index === position % TransactItems.length ? Code : "None",
    }));
    return errorReply("dynamodb", 400, "TransactionCanceledException", "injected", { CancellationReasons });
  };

/** Leaves the first key of a batch read unprocessed. */
export const unprocessedKeys = rewriting(({ Responses }, { body }) => {
  const [[table, wanted]] = Object.entries(JSON.parse(body).RequestItems);
  const [key] = wanted.Keys;
  const others = Responses[table].filter((item) => item._pk.S !== key._pk.S);
  return { Responses: { ...Responses, [table]: others }, UnprocessedKeys: { [table]: { ...wanted, Keys: [key] } } };
});

/** Answers a query with no items and a place to go on from. The wire must pass every call through `.resume`. */
export function emptyPages() {
  const START = { _pk: { S: "(an injected empty page)" } };
  return {
    fault: async ({ body }) => ({
      status: 200,
      body: JSON.stringify({ Items: [], Count: 0, LastEvaluatedKey: JSON.parse(body).ExclusiveStartKey ?? START }),
    }),
    resume(call, forward) {
      if (!call.body.includes(START._pk.S)) return forward;
      return () => forward(JSON.stringify({ ...JSON.parse(call.body), ExclusiveStartKey: undefined }));
    },
  };
}

/** Fails a batch's first entry inside a 200. */
export async function failedEntry({ body }, forward) {
  const { Entries, ...request } = JSON.parse(body);
  const [first, ...rest] = Entries;
  const sent =
    rest.length > 0
      ? JSON.parse((await forward(JSON.stringify({ ...request, Entries: rest }))).body)
      : { Successful: [] };
  return {
    status: 200,
    body: JSON.stringify({ ...sent, Failed: [{ Id: first.Id, Code: "InternalError", SenderFault: false }] }),
  };
}

/** Sends a message twice. */
export const duplicated = async (_call, forward) => (await forward()) && forward();
export const isSend = ({ operation }) => operation === "SendMessageBatch" || operation === "Publish";
export const isStreamRead = ({ operation }) => operation === "GetRecords";
export const lostRecords = rewriting((page) => ({ ...page, Records: [] }));

/** SQS says that it has taken a batch, and has not. */
export const lostSend = async ({ body }) => ({
  status: 200,
  body: JSON.stringify({ Successful: JSON.parse(body).Entries.map(({ Id }) => ({ Id, MessageId: Id })), Failed: [] }),
});
