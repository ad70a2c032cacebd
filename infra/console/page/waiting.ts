import { actionButton, agrees, cancelButton, type Outcome } from "./action.ts";
import { searchForm } from "./address.ts";
import { actions, badge, byId, type Child, count, empty, formById, h, moment, quiet, table } from "./dom.ts";
import { failedLink, traceLink, workLinks } from "./links.ts";
import { pageOf, pager } from "./pager.ts";
import { type Answer, ask, askFor, type Given, type Service } from "./runner.ts";
import type { View } from "./view.ts";

type Held = Answer<"GET held">[number];
type Line = Answer<"GET limits">[number];
type Work = Answer<"GET waiting">["work"][number];

/** Held ordering keys, the limits that hold work, and queued and scheduled work. */
export function waitingView({ isReadOnly }: Service): View {
  const heldRow = ({ id, name, tenant, status, key, followers }: Held): Child[] => [
    [h("strong", {}, name), quiet(tenant)],
    key === undefined ? quiet("It may be sensitive, so it is not shown.") : h("code", {}, key),
    [badge(status), " ", h("code", {}, id)],
    count(followers, "command"),
    actions(status === "failed" && failedLink(id), traceLink({ id })),
  ];
  const workRow = ({
    id,
    tenant,
    status,
    isRun,
    isEvent,
    input,
    dueAt,
    retryAt,
    deliveries,
    error,
    behind,
    heldBy,
  }: Work): Child[] => [
    moment(Math.max(dueAt, retryAt ?? 0)),
    [h("code", {}, id), quiet(tenant)],
    input === undefined ? quiet("It may be sensitive, so it is not shown.") : h("code", {}, input.slice(0, 300)),
    [
      badge(status),
      heldBy && quiet(`Held by its ${heldBy}`),
      behind && quiet(`Behind ${behind}`),
      error && h("p", { class: "reason" }, error),
      error && quiet(`After ${count(deliveries, "attempt")}`),
    ],
    actions(workLinks({ id, status, isRun }), traceLink({ id }), !isReadOnly && !isEvent && cancelButton(id, isRun)),
  ];
  const held = pager(
    byId("held"),
    "held",
    async (_all: object, from) => pageOf(await askFor("held"), from),
    ({ rows }) =>
      rows.length === 0
        ? quiet("No key is held.")
        : table(["Command", "Key", "Held by", "Behind it", "Actions"], rows.map(heldRow)),
  );
  const lift = async (id: string): Promise<Outcome> => {
    if (!agrees("Lift this pause")) return undefined;
    const { changed } = await ask("lift", { id });
    return { said: changed ? "Lifted. Its work starts within a minute." : "It was no longer paused.", isDone: changed };
  };
  const lineRow = ({ key, limit, tenant, use, waiting: length, first, stalled, pausedUntil }: Line): Child[] => [
    [h("strong", {}, limit), quiet(tenant)],
    [
      ...use.map(({ used, count: most, perSeconds }) =>
        h("p", {}, `${used} of ${most} ${perSeconds ? `in ${perSeconds} s` : "at once"}`),
      ),
      pausedUntil !== undefined && h("p", { class: "reason" }, "Paused until ", moment(pausedUntil)),
      ...stalled.map((name) => h("p", { class: "reason" }, `${name} is not being served`)),
    ],
    count(length, "command"),
    first && h("code", {}, first),
    actions(
      first && traceLink({ id: first }),
      pausedUntil !== undefined && !isReadOnly && actionButton("Lift", `the pause of ${limit}`, () => lift(key)),
    ),
  ];
  const lines = pager(
    byId("lines"),
    "limits",
    async (_all: object, from) => pageOf(await askFor("limits"), from),
    ({ rows }) =>
      rows.length === 0
        ? quiet("No limit is holding work.")
        : table(["Limit", "In use", "Waiting", "Next", "Actions"], rows.map(lineRow)),
  );
  const waiting = pager(
    byId("waiting-list"),
    "page",
    (query: Given<"GET waiting">, after) => askFor("waiting", { ...query, after }),
    ({ work }, { name }) =>
      work.length === 0
        ? empty(name ? `Nothing of ${name} is waiting.` : "Nothing is waiting.")
        : table(["Due", "Command", "Input", "Status", "Actions"], work.map(workRow)),
  );
  const fill = searchForm(formById("waiting-search"), "waiting");
  return async ({ name }) => {
    fill({ name });
    const [page] = await Promise.all([waiting({ name }), held({}), lines({})]);
    return page?.work.some(({ status }) => status === "queued");
  };
}
