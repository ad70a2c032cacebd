import { sleep } from "../../shared/values/time.ts";
import * as faults from "../support/faults.ts";
import { isCommit, isRead, isSend, isStreamRead, isTransaction } from "../support/faults.ts";

const fromFunction = ({ principal }) => principal.kill !== undefined;
const toDynamoDb = (call) => fromFunction(call) && call.service === "dynamodb";
/** Longer than the runtime waits for an answer. */
const PAST_TIMEOUT_MS = 3200;

/** A wire that injects every kind of fault, each with its own chance for each call that it can apply to. */
export function chaos(random, intensity) {
  const counts = {};
  const late = new Set();
  const pages = faults.emptyPages();
  const landLater = (forward, ms) => {
    const landing = sleep(ms).then(() => forward());
    late.add(landing);
    return landing.finally(() => late.delete(landing));
  };
  const changeList = (field, change) =>
    faults.rewriting((reply) => ({ ...reply, [field]: reply[field] && change(reply[field]) }));
  // A fault on a list counts only when the list is long enough for it to matter.
  const onList = (name, field, least, change) => (call, forward) => {
    counts[name]--;
    return changeList(field, (list) => (list.length >= least && ++counts[name] ? change(list) : list))(call, forward);
  };
  const isReceive = ({ operation }) => operation === "ReceiveMessage";
  const listFault = (name, chance, applies, field, least, change) => [
    name,
    chance,
    applies,
    onList(name, field, least, change),
  ];

  const kinds = [
    ["lost response after a commit", 0.02, isCommit, faults.lostResponse],
    ["500 after a commit", 0.01, isCommit, faults.errorAfterLanding],
    [
      "commit lands after its caller timed out",
      0.002,
      isCommit,
      (_call, forward) => landLater(forward, PAST_TIMEOUT_MS),
    ],
    [
      "commit lands after its connection broke",
      0.02,
      isCommit,
      async (_call, forward) => void landLater(forward, random.below(150)),
    ],
    ["500", 0.015, fromFunction, faults.serverError],
    ["throttling", 0.015, fromFunction, faults.throttled],
    ...[
      "TransactionConflict",
      "ThrottlingError",
      "ProvisionedThroughputExceeded",
      "ValidationError",
      "ItemCollectionSizeLimitExceeded",
      "ConditionalCheckFailed",
    ].map((code) => [
      `cancelled: ${code}`,
      code === "TransactionConflict" ? 0.03 : 0.005,
      isTransaction,
      (call, forward) => faults.cancelled(code, random.below(100))(call, forward),
    ]),
    ["UnprocessedKeys", 0.03, (call) => toDynamoDb(call) && isRead(call), faults.unprocessedKeys],
    ["empty page", 0.2, (call) => toDynamoDb(call) && call.operation === "Query", pages.fault],
    ["failed entry in a batch send", 0.05, ({ operation }) => operation === "SendMessageBatch", faults.failedEntry],
    ["duplicated message", 0.1, isSend, faults.duplicated],
    listFault("reordered messages", 0.3, isReceive, "Messages", 2, random.shuffle),
    listFault("duplicated stream records", 0.1, isStreamRead, "Records", 1, (list) => [...list, ...list]),
    listFault("reordered stream records", 0.3, isStreamRead, "Records", 2, random.shuffle),
    listFault("lost stream records", 0.1, isStreamRead, "Records", 1, () => []),
    ["kill before a call", 0.002, fromFunction, faults.killBefore],
    ["kill after a call", 0.002, fromFunction, faults.killAfter],
  ];
  for (const [name] of kinds) counts[name] = 0;

  // However short the run, some work is lost on its way to the queue, so that the sweeper is always needed.
  counts["lost message"] = 0;
  const isFirstWork = (call) => counts["lost message"] === 0 && isSend(call) && call.body.includes("restock.");

  let active = true;
  return {
    counts,
    async wire(call, original) {
      const forward = pages.resume(call, original);
      if (isFirstWork(call) && ++counts["lost message"]) return faults.lostSend(call);
      if (!active) return forward();
      // A little latency lets callers overlap.
      if (toDynamoDb(call)) await sleep(random.below(8));
      const kind = kinds.find(
        ([, chance, applies]) => applies(call) && random.chance(Math.min(chance * intensity, 0.3)),
      );
      if (!kind) return forward();
      counts[kind[0]]++;
      return kind[3](call, forward);
    },
    /** Stops injecting, and waits for the commits that are still on their way. */
    async calm() {
      active = false;
      await Promise.allSettled(late);
    },
  };
}
