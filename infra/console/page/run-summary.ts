import { badge, type Child, h, moment } from "./dom.ts";
import type { Answer } from "./runner.ts";

export type Summary = Answer<"GET runs">["runs"][number];

/** Its status and stage, and what it waits for, with the time in the browser's zone. */
export function standingOf({ status, stage, note, until }: Summary): Child {
  const local = until ? note?.replace(`${new Date(until).toISOString().slice(0, 19)}Z`, moment(until)) : note;
  return [
    h("p", {}, badge(status), stage && h("span", { class: "quiet" }, ` at ${stage}`)),
    local && h("p", { class: status === "failed" ? "reason" : "quiet" }, local),
  ];
}

/** What tells it from the others in a list. */
export function valuesIn({ key, input, result }: Summary): Child {
  if (key !== undefined) return h("p", {}, h("strong", {}, key));
  const shown = input ?? (result && `→ ${result}`);
  return shown && h("p", {}, h("code", {}, shown.slice(0, 300)));
}
