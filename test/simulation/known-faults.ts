// The faults that the simulation is known to find. Each is recognised as narrowly as its cause allows, so that nothing else
// hides behind it. `in` has the releases that have the fault, each with a seed that finds it there, and a test holds it to that.
// When a fault is mended, take `today` out. The entry stays, and goes on showing on release 3 that its check can fail.

const COMES_BACK = "nothing of an erased tenant comes back";
const OUT_OF_PROPORTION = "cost stays in proportion";
const TOO_SLOW = "limits deliver what they allow";

export const KNOWN_FAULTS = [
  {
    name: "the follower of work that was let into another tenant writes in the sender's",
    rule: "work acts in its own tenant",
    is: ({ followed, tenant }) =>
      followed?.isLetIn && followed.definition.across === "from" && followed.input.home === tenant,
    in: { three: 2 },
  },
  {
    name: "ordered work that fails before it is let in is failed in the tenant that it named",
    rule: "work that was not let in stays out",
    is: ({ definition, isLetIn, status }) => definition.orderBy && !isLetIn && status >= 500,
    in: { three: 58 },
  },
  {
    name: "the follower of ordered work that was never let in writes in the tenant that it named",
    rule: "work acts in its own tenant",
    is: ({ followed, tenant }) => followed?.definition.orderBy && !followed.isLetIn && followed.input.shop === tenant,
    in: { three: 58 },
  },
  {
    name: "onFailed is not sent for work whose inner command is denied",
    rule: "onFailed is sent when it should be",
    is: ({ isInnerDenied }) => isInnerDenied,
    in: { three: 58 },
  },
  {
    name: "a stage whose inner command is denied does not go to its onFailure stage",
    rule: "a run goes to its onFailure stage",
    is: ({ isInnerDenied }) => isInnerDenied,
    in: { three: 58 },
  },
  {
    name: "a subscriber that runs on its publisher's message writes in a tenant that has been erased",
    rule: COMES_BACK,
    is: ({ definition, by, kinds }) =>
      definition?.kind === "subscriber" && by === definition.name && kinds.includes("receipt"),
    in: { three: 49 },
  },
  {
    name: "a relay that is behind delivers an event that has been erased",
    rule: COMES_BACK,
    is: ({ definition, by }) => definition?.kind === "subscriber" && by === "_relay",
    in: { three: 6 },
  },
  {
    name: "an attempt that goes wrong after its work was erased leaves an audit entry",
    rule: COMES_BACK,
    is: ({ definition, by, kinds }) => by === definition?.name && kinds.join() === "audit entry",
    in: { three: 49 },
  },
  {
    name: "limited work that is erased while it runs writes its limit's row again",
    rule: COMES_BACK,
    is: ({ by, kinds }) => by.startsWith("g-") && kinds.join() === "limit",
    // Few seeds meet this race, so limits/lines.test.ts scripts it.
    in: { three: undefined },
  },
  {
    name: "a run that is cancelled on its way to an onFailure stage goes on",
    rule: "an accepted cancel ends the work",
    is: ({ isAfterFailure, isCalling }) => isAfterFailure && !isCalling,
    in: { three: 58 },
  },
  {
    name: "slots are kept for work that a rate has sent away",
    rule: TOO_SLOW,
    is: ({ keptForRate }) => keptForRate > 0,
    in: { three: 1 },
  },
  {
    name: "a wide backlog is slowed by slots that ended work still holds",
    rule: TOO_SLOW,
    is: ({ keptForRate, keptByEnded }) => keptByEnded > 0 && keptForRate === 0,
    in: { three: 2 },
  },
  {
    name: "a wide backlog leaves slots held by work that has ended",
    rule: "work that has ended holds no slot",
    is: ({ definition }) => definition.concurrency.laterCount >= 3,
    in: { three: 2 },
  },
  {
    name: "work under a concurrency reads more for each piece, the longer its backlog",
    rule: OUT_OF_PROPORTION,
    is: ({ measure, workers }) => measure === "reads" && workers.some(({ concurrency }) => concurrency),
    in: { three: 10 },
  },
  {
    name: "a wide fan-out reads all its live branches each time that some end",
    rule: OUT_OF_PROPORTION,
    is: ({ measure, atOnce }) => measure === "reads" && atOnce > 100,
    in: { three: 3 },
  },
  {
    name: "the sweeper holds the state of every run that is overdue",
    rule: "the sweeper's memory stays small",
    is: ({ definition }) => definition.kind === "workflow",
    in: { three: 2 },
  },
];

/** The entry that accounts for a finding. One of the releases in that run must have the fault. */
export const knownFaultOf = (finding) =>
  KNOWN_FAULTS.find(
    (fault) => fault.rule === finding.rule && finding.releases.some((each) => each in fault.in) && fault.is(finding),
  );
