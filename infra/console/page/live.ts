import type { LiveOutcome } from "../live-feed.ts";
import { go } from "./address.ts";
import { badge, byId, clock, h, type Tone } from "./dom.ts";
import { traceHref } from "./links.ts";

const KEPT = 200;

/** The list of one service's outcomes, newest first, fed by the runner's event stream. */
export function followLive(service: string, onOutcome: () => unknown): void {
  const list = byId("live");
  const connection = (text: string, tone: Tone): void => byId("connection").replaceChildren(badge(text, tone));

  const row = (outcome: LiveOutcome): HTMLElement => {
    const { time, name, outcome: status, code, caller, tenant, via, ms } = outcome;
    const open = (): void => {
      for (const button of list.querySelectorAll("[aria-current]")) button.removeAttribute("aria-current");
      opener.setAttribute("aria-current", "true");
      go(traceHref(outcome));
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
    const opener = h(
      "button",
      { type: "button", click: open },
      h("strong", {}, name),
      badge(status),
      h("span", { class: "quiet" }, about),
    );
    return h("li", {}, opener);
  };

  list.addEventListener("keydown", (event) => {
    const item = document.activeElement?.closest("li");
    const next = { ArrowDown: item?.nextElementSibling, ArrowUp: item?.previousElementSibling }[event.key];
    if (!next) return;
    event.preventDefault();
    next.querySelector("button")?.focus();
  });

  // An EventSource can send no header, so the stream holds the outcomes of every service.
  const source = new EventSource("/_local/events");
  source.addEventListener("open", () => {
    // The runner starts every connection with its recent outcomes.
    list.replaceChildren();
    connection("Connected", "good");
  });
  source.addEventListener("error", () => connection("The runner is not answering", "bad"));
  source.addEventListener("message", ({ data }: MessageEvent<string>) => {
    const outcome: LiveOutcome = JSON.parse(data);
    if (outcome.service !== service) return;
    byId("live-empty").hidden = true;
    list.prepend(row(outcome));
    list.children[KEPT]?.remove();
    onOutcome();
  });
}
