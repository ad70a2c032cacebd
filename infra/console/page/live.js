import { badge, byId, clock, h } from "./dom.js";

const KEPT = 200;

/** The list of outcomes, newest first, fed by the runner's event stream. */
export function followLive({ onOpen, onOutcome }) {
  const list = byId("live");
  const connection = (text, tone) => byId("connection").replaceChildren(badge(text, tone));

  const row = (outcome) => {
    const { time, name, outcome: status, code, caller, tenant, via, ms } = outcome;
    const open = ({ currentTarget }) => {
      for (const button of list.querySelectorAll("[aria-current]")) button.removeAttribute("aria-current");
      currentTarget.setAttribute("aria-current", "true");
      onOpen(outcome);
    };
    const about = [
      clock(time),
      [caller, tenant].filter(Boolean).join("@"),
      via,
      ms !== undefined && `${Math.round(ms)} ms`,
      code,
    ]
      .filter(Boolean)
      .join(" · ");
    return h(
      "li",
      {},
      h(
        "button",
        { type: "button", click: open },
        h("strong", {}, name),
        badge(status),
        h("span", { class: "quiet" }, about),
      ),
    );
  };

  list.addEventListener("keydown", (event) => {
    const item = event.target.closest("li");
    const next = { ArrowDown: item?.nextElementSibling, ArrowUp: item?.previousElementSibling }[event.key];
    if (!next) return;
    event.preventDefault();
    next.firstElementChild.focus();
  });

  const source = new EventSource("/_local/events");
  source.addEventListener("open", () => {
    // The runner starts every connection with its recent outcomes.
    list.replaceChildren();
    connection("Connected", "good");
  });
  source.addEventListener("error", () => connection("The runner is not answering", "bad"));
  source.addEventListener("message", ({ data }) => {
    byId("live-empty").hidden = true;
    const outcome = JSON.parse(data);
    list.prepend(row(outcome));
    list.children[KEPT]?.remove();
    onOutcome(outcome);
  });
}
