import { say } from "./action.ts";
import { type Address, addressNow, searchForm } from "./address.ts";
import { auditView } from "./audit.ts";
import { badge, byId, clock, formById, h, messageOf, redrawOnChange } from "./dom.ts";
import { failedView } from "./failed.ts";
import { findView } from "./find.ts";
import { itemsView } from "./items.ts";
import { jobsView } from "./jobs.ts";
import { followLive } from "./live.ts";
import { drawMap } from "./map.ts";
import { askFor, isLocal, type LocalService, linkTo, type Service } from "./runner.ts";
import { sendPanel } from "./send.ts";
import { traceView } from "./trace.ts";
import type { View } from "./view.ts";
import { waitingView } from "./waiting.ts";
import { workflowsView } from "./workflows.ts";

const AFTER_OUTCOME_MS = 400;
const FOLLOW_MS = 2000;
/** A view that is slow to read is followed less often, so that an open tab puts little load on the tables. */
const RESTS_PER_READ = 10;

function showTrouble(error?: unknown): void {
  Object.assign(byId("trouble"), { textContent: error ? messageOf(error) : "", hidden: !error });
}
addEventListener("unhandledrejection", ({ reason }) => showTrouble(reason));

const service: Service = await askFor("service").catch((error: unknown) => {
  showTrouble(error);
  return new Promise<never>(() => {});
});
const redrawMap = redrawOnChange(byId("diagram"), drawMap);
const redrawOthers = redrawOnChange(
  byId("others"),
  (ids: readonly string[]) =>
    ids.length > 0 && ["Other services:", ids.map((id) => [" ", h("a", { href: linkTo(id) }, id)])],
);
const VIEWS = new Map<string, View>([
  ["activity", traceView(service)],
  ["find", findView(service)],
  ["audit", auditView(service)],
  ["failed", failedView(service)],
  ["waiting", waitingView(service)],
  ["workflows", workflowsView(service)],
  ["jobs", jobsView(service)],
  ["items", itemsView()],
  ["map", async () => redrawMap((await askFor("service")).listing)],
]);
const fillFind = searchForm(formById("find"), "find", (values) => ({
  ...values,
  // A key may have space around it.
  text: byId("find").querySelector("input")?.value,
}));

let reads = 0;
let following: number | undefined;
/** Reads the view, and says when that was. What has just ended is read once more, since an index may lag. */
async function refresh(wasLive = false): Promise<void> {
  const [{ view, given }, read, start] = [addressNow(), ++reads, Date.now()];
  clearTimeout(following);
  try {
    const show = VIEWS.get(view);
    if (!show) throw new Error(`There is no view named "${view}".`);
    const isLive = (await show(given)) === true;
    if (read !== reads) return;
    showTrouble();
    byId("read-at").textContent = `Read at ${clock(start)}${isLive ? ", and following" : ""}`;
    const rest = Math.max(FOLLOW_MS, (Date.now() - start) * RESTS_PER_READ);
    // A tab that is hidden gets no frames, so it waits until it is looked at.
    if (isLive || wasLive)
      following = window.setTimeout(() => requestAnimationFrame(() => read === reads && refresh(isLive)), rest);
  } catch (error) {
    if (read !== reads) return;
    showTrouble(error);
    byId("read-at").textContent = "Not up to date";
  }
}

function countFailed(): Promise<unknown> {
  const draw = (total: number): unknown =>
    Object.assign(byId("failed-count"), { textContent: String(total), hidden: total === 0 });
  return askFor("failed-count").then(draw, showTrouble);
}
const refreshAll = (): unknown => Promise.all([refresh(), countFailed()]);

let shown: Address | undefined;
/** A link takes the focus to the part of the view that it has opened. */
function arrive(isByLink: boolean): unknown {
  const before = shown;
  shown = addressNow();
  const { view, given } = shown;
  for (const name of VIEWS.keys()) byId(`${name}-view`).hidden = name !== view;
  for (const link of document.querySelectorAll<HTMLAnchorElement>("nav a"))
    link.ariaCurrent = link.hash === `#${view}` ? "page" : null;
  if (view === "find") fillFind(given);
  say();
  showTrouble();
  byId("read-at").textContent = "";
  const isSameView = before?.view === view;
  const changed = Object.keys(given).filter((name) => !isSameView || before.given[name] !== given[name]);
  const opened = [...document.querySelectorAll<HTMLElement>("main > :not([hidden]) [data-opened-by]")].find(
    ({ dataset }) => dataset.openedBy?.split(" ").some((start) => changed.some((name) => name.startsWith(start))),
  );
  const focus = (): unknown => isByLink && shown?.given === given && opened?.focus();
  return Promise.all([refresh().then(focus), !isSameView && countFailed()]);
}

document.title = `${service.id}: ${service.label}`;
document.body.classList.add(isLocal(service) ? "local" : "deployed");
byId("service-name").textContent = service.id;
byId("place").textContent = service.label;
byId("zone").textContent = `Times are in ${Intl.DateTimeFormat().resolvedOptions().timeZone}`;
if (!service.hasTenants) for (const each of document.querySelectorAll(".by-tenant")) each.remove();
if (isLocal(service)) {
  const setDefinitions = sendPanel();
  const describe = (latest: LocalService): void => {
    setDefinitions(latest);
    redrawMap(latest.listing);
    redrawOthers(latest.others);
  };
  describe(service);
  // Definitions change in an editor, so coming back from one is the time to look.
  addEventListener("focus", async () => describe(await askFor("service")));
  let _due: number | undefined;
  followLive(service.nameInLogs, () => {
    _due ??= window.setTimeout(() => {
      _due = undefined;
      return refreshAll();
    }, AFTER_OUTCOME_MS);
  });
} else {
  byId("activity-link").textContent = "Trace";
  byId("connection").replaceChildren(
    service.isReadOnly ? badge("Read-only", "good") : badge("Can make changes", "bad"),
  );
}
byId("refresh").addEventListener("click", () => {
  say();
  return refreshAll();
});
addEventListener("acted", refreshAll);
addEventListener("went", () => arrive(false));
addEventListener("hashchange", () => arrive(true));
arrive(true);
