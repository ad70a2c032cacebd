import { button, byId, type Child, h, messageOf, show } from "./dom.ts";
import { ask } from "./runner.ts";

// How anything is changed: once, with what came of it said in one place.

/** What came of an action. Nothing if the operator thought better of it. */
export type Outcome = { readonly said: Child; readonly isDone: boolean } | undefined;

const underWay = new Set<string>();

// A quick action is over before the second click of a double click, which may even land on the next row's button.
addEventListener(
  "click",
  (event) => {
    if (event.detail < 2 || !(event.target instanceof Element && event.target.closest("button"))) return;
    event.preventDefault();
    event.stopPropagation();
  },
  true,
);
addEventListener(
  "keydown",
  (event) =>
    event.repeat && event.key === "Enter" && !(event.target instanceof HTMLTextAreaElement) && event.preventDefault(),
  true,
);

/** Does nothing while the last call of this name is under way. */
export async function once(name: string, work: () => Promise<unknown>): Promise<void> {
  if (underWay.has(name)) return;
  underWay.add(name);
  await work().finally(() => underWay.delete(name));
}

/** With nothing, it takes away what was said last. */
export function say(said?: Child, tone: "good" | "bad" | "waiting" = "waiting"): void {
  show(byId("said"), said && h("p", { class: tone }, said));
}

/** Runs an action, says what came of it, and has the view read again. */
export function act(name: string, action: () => Promise<Outcome>): Promise<void> {
  return once(name, async () => {
    say("Working…");
    const outcome = await action().catch((error: unknown) => ({ said: messageOf(error), isDone: false }));
    say(outcome?.said, outcome?.isDone ? "good" : "bad");
    dispatchEvent(new Event("acted"));
  });
}

export function actionButton(label: string, subject: string, action: () => Promise<Outcome>, style?: string): Child {
  const name = `${label} ${subject}`;
  return button(label, () => act(name, action), { class: style, "aria-label": name });
}

/** Asks first, naming the service that is about to be changed. */
export const agrees = (question: string, effect = ""): boolean =>
  confirm(`${question} on ${byId("place").textContent}? ${effect}`.trim());

export function cancelButton(id: string, isRun: boolean): Child {
  return actionButton(isRun ? "Cancel run" : "Cancel", id, async () => {
    if (!agrees(`Cancel ${id}`, isRun ? "What it has registered is undone." : "It will never run.")) return undefined;
    return { said: `${id}: ${(await ask("cancel-run", { id })).note}.`, isDone: true };
  });
}
