import { actionButton, agrees, type Outcome, say } from "./action.ts";
import { linkWith } from "./address.ts";
import { actions, byId, type Child, count, empty, h, moment, quiet, table } from "./dom.ts";
import { runLink, traceLink } from "./links.ts";
import { pageOf, pager } from "./pager.ts";
import { type Answer, ask, askFor, type Service } from "./runner.ts";
import type { View } from "./view.ts";

type Cause = Answer<"GET causes">[number];
type Work = Answer<"POST failures">[number];

const AT_ONCE = 50;
const DONE = { replay: "Replayed", discard: "Discarded", settle: "Settled" } as const;

async function recover(verb: keyof typeof DONE, ids: readonly string[]): Promise<Outcome> {
  const subject = ids.length === 1 ? ids[0] : count(ids.length, "command");
  if (verb === "discard" && !agrees(`Discard ${subject}`, "The input is erased.")) return undefined;
  if (verb === "replay" && ids.length > 1 && !agrees(`Replay ${subject}`)) return undefined;
  const note = verb === "settle" ? prompt("What did the provider's records show, and what have you done?") : undefined;
  if (note === null) return undefined;
  let [changed, why] = [0, ""];
  const soFar = (): string => `${DONE[verb]} ${changed} of ${ids.length}.${why}`;
  for (let from = 0; from < ids.length; from += AT_ONCE) {
    if (from > 0) say(soFar());
    const answer = await ask(verb, { ids: ids.slice(from, from + AT_ONCE), note }).catch((error: Error) => {
      throw new Error(`${soFar()} ${error.message}`);
    });
    [changed, why] = [changed + answer.changed.length, answer.refusal ? ` ${answer.refusal}` : why];
  }
  return { said: soFar(), isDone: changed === ids.length };
}

/** Failed work by its cause, and the work of one cause, or the one piece that the address names. */
export function failedView({ isReadOnly }: Service): View {
  const workRow = (work: Work): Child[] => {
    const { id, tenant, caller, failedAt, deliveries, error, body, calls, unsettledBy, isRun } = work;
    const remedy = (label: string, verb: keyof typeof DONE, style?: string): Child =>
      !isReadOnly && actionButton(label, id, () => recover(verb, [id]), style);
    return [
      moment(failedAt),
      [h("code", {}, id), quiet([caller, tenant].filter(Boolean).join("@"), count(deliveries, "attempt"))],
      [
        h("p", { class: "reason" }, error),
        body === undefined
          ? quiet("The input may be sensitive, so it is not shown.")
          : h("pre", {}, body.slice(0, 2000)),
        !unsettledBy &&
          calls &&
          quiet(`It has begun ${calls.map(({ step, token }) => `${step} (token ${token})`).join(", ")}.`),
      ],
      actions(
        !unsettledBy && remedy("Replay", "replay", "primary"),
        calls && remedy("Settle", "settle", unsettledBy && "primary"),
        !unsettledBy && remedy("Discard", "discard"),
        isRun && runLink(id),
        traceLink(work),
      ),
    ];
  };
  const causeRow = ({ cause, name, code, error, first, last, ids }: Cause): Child[] => [
    h("strong", {}, ids.length.toLocaleString("en")),
    [h("strong", {}, name), quiet(code)],
    [h("p", { class: "reason" }, error), quiet(first === last ? moment(last) : `${moment(first)} to ${moment(last)}`)],
    actions(
      !isReadOnly &&
        code !== "unsettled-call" &&
        actionButton(`Replay all ${ids.length}`, `of ${name}: ${error}`, () => recover("replay", ids), "primary"),
      linkWith("Show", { cause, id: undefined, page: undefined }, `Show ${name}: ${error}`),
    ),
  ];

  // Both lists are of one reading.
  let reading: Promise<Cause[]> = Promise.resolve([]);
  const showCauses = pager(
    byId("causes"),
    "causes",
    async (_all: object, from) => pageOf(await reading, from),
    ({ rows }) =>
      rows.length === 0
        ? empty("Nothing has failed.")
        : table(["Failed", "Command", "Cause", "Actions"], rows.map(causeRow)),
  );
  const showWork = pager(
    byId("failures"),
    "page",
    async ({ id, cause }: Partial<Record<"id" | "cause", string>>, from) => {
      const ids = id ? [id] : (await reading).find((each) => each.cause === (cause ?? each.cause))?.ids;
      const { rows, next } = pageOf(ids ?? [], from);
      return { rows: await ask("failures", { ids: [...rows] }), next };
    },
    ({ rows: [first, ...rest] }, { id, cause }) =>
      first
        ? [
            h("h2", {}, id ? "This failure" : `The failures of ${first.name}`),
            first.stack && h("pre", { class: "stack" }, first.stack),
            table(["Failed at", "Command", "Last error and input", "Actions"], [first, ...rest].map(workRow)),
          ]
        : id
          ? [empty(`${id} is not failed now.`), actions(traceLink({ id }))]
          : cause && empty("Nothing is left of that cause."),
  );
  return ({ id, cause }) => {
    reading = askFor("causes");
    return Promise.all([showCauses({}), showWork({ id, cause })]);
  };
}
