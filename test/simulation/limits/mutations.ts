import { editing, onWrites, undelayed } from "../mutations.ts";

const IDS = { part: /^_limit\..*\.[^.]{22}\.\d+$/, pause: /\.pause$/, listing: /\.all\.\d$/, debounce: /\.debounce\./ };
const onRow = (kind, edit) => onWrites((_, action) => (IDS[kind].test(action.Item?._pk.S) ? edit(action) : action));
const setting = (kind, fields) =>
  onRow(kind, (action) => ({ ...action, Item: { ...action.Item, ...fields(action.Item) } }));
const unconditional = (action) => ({ ...action, ConditionExpression: undefined });
const FOR_EVER = { N: "9999999999999" };

/** By the safeguard that is taken out: the mutation, and the rule that must then be broken. */
export const MUTATIONS = {
  "the log of starts": { mutate: setting("part", () => ({ starts: { M: {} } })), rule: "the rate" },
  "the condition on a part's row, for a rate": { mutate: onRow("part", unconditional), rule: "the rate" },
  "the end of a pause": { mutate: setting("pause", () => ({ until: { N: "0" } })), rule: "a pause" },
  "the condition on a part's row, for slots": { mutate: onRow("part", unconditional), rule: "at once" },
  "the time that a slot is free": {
    mutate: setting("part", ({ slots }) => ({
      slots: { M: Object.fromEntries(Object.keys(slots.M).map((holder) => [holder, FOR_EVER])) },
    })),
    rule: "no slot is leaked",
  },
  "the sweeper's care of a line": {
    mutate: setting("listing", () => ({ watch: { S: "nowhere" } })),
    rule: "everything ends",
  },
  "the time that the last input came": {
    mutate: setting("debounce", () => ({ came: FOR_EVER })),
    rule: "the last input runs",
  },
  "the end of the quiet time": {
    mutate: undelayed(
      onWrites((_, action) => {
        const isQuietTime = action.Item?._pk.S.includes(".debounce.") || action.Item?.held?.M.by.S === "debounce";
        // The time is worked out again from when the first of a burst came.
        const early = { dueAt: { N: "0" }, ...(action.Item?.since && { since: { N: "0" } }) };
        return isQuietTime ? { ...action, Item: { ...action.Item, ...early } } : action;
      }),
    ),
    rule: "not before the quiet time",
  },
  "the attempt that waiting gives back": {
    mutate: editing((item) => (item.held && !item.claim ? { ...item, deliveries: { N: "9" } } : item)),
    rule: "waiting uses no attempt",
    firstSeed: 4,
  },
};
