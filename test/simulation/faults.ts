import { serviceError } from "./models/service-error.ts";

/** The runtime waits this long for an answer. */
const TIMEOUT_MS = 3000;
const isWrite = (operation) => /^(Put|Update)Item$|^Transact/.test(operation);
const isSend = (operation) => operation === "SendMessageBatch" || operation === "Publish";
const timedOut = () => Object.assign(new Error("no answer came in time"), { name: "TimeoutError" });

/** Puts every kind of fault on a platform's wire, stream and index. `intensity` scales their chances, and can be changed. */
export function injectFaults(platform, clock, random, mutate) {
  const faults = { intensity: 0, counts: {} };
  const strikes = (name, chance) => {
    if (!random.chance(chance * faults.intensity)) return false;
    faults.counts[name] = (faults.counts[name] ?? 0) + 1;
    return true;
  };
  const always = () => true;
  const quietly = (work) => work.catch(() => {});
  const cancelled =
    (Code) =>
    async (_forward, { input }) => {
      const blamed = random.below(input.TransactItems.length);
      throw serviceError("TransactionCanceledException", 400, {
        CancellationReasons: input.TransactItems.map((_, at) => ({ Code: at === blamed ? Code : "None" })),
      });
    };
  const inTwoHalves =
    (onRest) =>
    async (forward, { input }) => {
      const [[table, { Keys }], ...others] = Object.entries(input.RequestItems);
      const first = await forward({ RequestItems: { [table]: { Keys: Keys.slice(0, 1) } } });
      return onRest(
        first,
        Object.fromEntries([...others, ...(Keys.length > 1 ? [[table, { Keys: Keys.slice(1) }]] : [])]),
        forward,
      );
    };

  const kinds = [
    ["500", 0.004, always, () => Promise.reject(serviceError("InternalServerError", 500))],
    ["throttling", 0.004, always, () => Promise.reject(serviceError("ThrottlingException"))],
    ["kill before a call", 0.001, always, (_forward, { instance }) => instance.crash()],
    ["kill after a call", 0.001, always, (forward, { instance }) => quietly(forward()).then(instance.crash)],
    ["lost answer to a write", 0.006, isWrite, (forward) => quietly(forward()).then(() => Promise.reject(timedOut()))],
    [
      "write lands after its caller timed out",
      0.003,
      isWrite,
      async (forward) => {
        clock.after(TIMEOUT_MS + random.below(300), () => quietly(forward()));
        await clock.sleep(TIMEOUT_MS);
        throw timedOut();
      },
    ],
    ["transaction conflict", 0.02, (operation) => operation === "TransactWriteItems", cancelled("TransactionConflict")],
    [
      // Release 1 takes this for proof that the item is gone.
      "failed condition with no item",
      0.003,
      (operation, { release }) => operation === "TransactWriteItems" && release !== "one",
      cancelled("ConditionalCheckFailed"),
    ],
    [
      "unprocessed keys",
      0.01,
      (operation) => operation === "BatchGetItem",
      inTwoHalves((first, UnprocessedKeys) => ({ ...first, UnprocessedKeys })),
    ],
    [
      "read that straddles other commits",
      0.03,
      (operation) => operation === "BatchGetItem",
      inTwoHalves(async ({ Responses }, RequestItems, forward) => {
        await clock.sleep(30);
        const rest = (await forward({ RequestItems })).Responses;
        for (const [table, items] of Object.entries(Responses)) rest[table] = [...items, ...(rest[table] ?? [])];
        return { Responses: rest };
      }),
    ],
    ["lost message", 0.01, isSend, async () => ({})],
    ["duplicated message", 0.05, isSend, (forward) => forward().then(() => forward())],
    [
      "message duplicated much later",
      0.02,
      isSend,
      (forward) => clock.after(random.below(400_000), () => quietly(forward())) && forward(),
    ],
    [
      "failed entry in a batch send",
      0.02,
      (operation) => operation === "SendMessageBatch",
      async (forward, { input }) =>
        (await forward({ ...input, Entries: input.Entries.slice(1) })) && {
          Failed: [{ Id: input.Entries[0].Id, Code: "InternalError" }],
        },
    ],
  ];

  platform.wire = (call, original) => {
    const forward = mutate ? (input = call.input) => mutate(call, input, original) : original;
    const kind =
      faults.intensity > 0 &&
      kinds.find(([name, chance, applies]) => applies(call.operation, call.instance) && strikes(name, chance));
    if (!kind) return forward();
    call.invocation.wasStruck = true;
    return kind[3](forward, call);
  };
  let copies = 0;
  /** A run that goes wrong or takes long is when a copy of its message can do harm. */
  faults.sendCopies = ({ name, invocation }, receipt) => {
    if (!invocation.event.Records || !receipt.startsWith(`${name}.`)) return;
    const MessageGroupId = invocation.event.Records[0].attributes.MessageGroupId;
    const send = () =>
      platform.queueOf(name).add(`copy-${++copies}`, JSON.stringify({ format: 1, receipt }), {
        MessageGroupId,
        MessageDeduplicationId: `copy-${copies}`,
      });
    for (const withinMs of [1000, 30_000])
      if (strikes("copy sent during or just after a run", 0.3)) clock.after(random.below(withinMs), send);
  };
  platform.editStream = (records) => {
    if (strikes("lost stream records", 0.02)) return [];
    const doubled = strikes("duplicated stream records", 0.03) ? [...records, ...records] : records;
    return doubled.length > 1 && strikes("reordered stream records", 0.2) ? random.shuffle(doubled) : doubled;
  };
  platform.tables.propagate = (update) =>
    strikes("index lag", 0.05) ? clock.after(random.below(90_000), update) : update();
  return faults;
}
