import { byId, redrawOnChange } from "./dom.js";
import { failedPanel } from "./failed.js";
import { followLive } from "./live.js";
import { drawMap } from "./map.js";
import { ask } from "./runner.js";
import { sendPanel } from "./send.js";
import { tracePanel } from "./trace.js";

const VIEWS = ["activity", "failed", "map"];
const REFRESH_MS = 400;

const trace = tracePanel();
const setDefinitions = sendPanel(trace.open);
const redrawMap = redrawOnChange(byId("diagram"), drawMap);
const refreshFailed = failedPanel((work) => {
  location.hash = "activity";
  showView();
  byId("trace-title").focus();
  return trace.open(work);
});

async function refreshService() {
  const service = await ask("service");
  byId("service-name").textContent = service.id;
  setDefinitions(service);
  redrawMap(service.definitions);
}

function showView() {
  const current = VIEWS.find((view) => location.hash === `#${view}`) ?? VIEWS[0];
  for (const view of VIEWS) {
    byId(`${view}-view`).hidden = view !== current;
    document.querySelector(`nav a[href="#${view}"]`).ariaCurrent = view === current ? "page" : null;
  }
}

let isDue = false;
function refreshSoon() {
  if (isDue) return;
  isDue = true;
  setTimeout(async () => {
    isDue = false;
    await Promise.all([trace.refresh(), refreshFailed()]);
    byId("trouble").hidden = true;
  }, REFRESH_MS);
}

addEventListener("unhandledrejection", ({ reason }) =>
  Object.assign(byId("trouble"), { textContent: reason.message, hidden: false }),
);
addEventListener("hashchange", () => {
  showView();
  refreshSoon();
});
// Definitions change in an editor, so coming back from one is the time to look.
addEventListener("focus", refreshService);
showView();
followLive({ onOpen: trace.open, onOutcome: refreshSoon });
await Promise.all([refreshService(), refreshFailed()]);
