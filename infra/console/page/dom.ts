/** What an element can hold. Whatever is absent or false is left out. */
export type Child = Node | string | false | undefined | readonly Child[];
export type Tone = "good" | "waiting" | "refused" | "bad" | "plain";
/** A form's values, or an address's. */
export type Values = Readonly<Partial<Record<string, string>>>;

type Listeners = { readonly [Name in keyof HTMLElementEventMap]?: (event: HTMLElementEventMap[Name]) => unknown };
type Attributes = Listeners & Readonly<Record<string, string | number | undefined | ((event: never) => unknown)>>;
type Tags = HTMLElementTagNameMap;

function found<Kind>(element: unknown, kind: new () => Kind, name: string): Kind {
  if (element instanceof kind) return element;
  throw new Error(`The page has no ${kind.name} named "${name}".`);
}

export const byId = (id: string): HTMLElement => found(document.getElementById(id), HTMLElement, id);
export const formById = (id: string): HTMLFormElement => found(byId(id), HTMLFormElement, id);
/** A form's control, by its name or id. */
export const control = <Kind>(form: HTMLFormElement, name: string, kind: new () => Kind): Kind =>
  found(form.elements.namedItem(name), kind, name);

function nodesOf(child: Child): (Node | string)[] {
  if (!child) return [];
  return typeof child === "string" || child instanceof Node ? [child] : child.flatMap(nodesOf);
}

/** Replaces what an element holds. A string becomes a text node, so nothing that a user wrote is parsed as markup. */
export const show = (element: Element, ...children: Child[]): void => element.replaceChildren(...nodesOf(children));

function fill<Kind extends Element>(element: Kind, attributes: Attributes, children: Child[]): Kind {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value as EventListener);
    else if (value !== undefined) element.setAttribute(name, String(value));
  }
  show(element, children);
  return element;
}

/** An element. A function among the attributes listens for the event of that name. */
export const h = <Tag extends keyof Tags>(tag: Tag, attributes: Attributes = {}, ...children: Child[]): Tags[Tag] =>
  fill(document.createElement(tag), attributes, children);
export const svg = (tag: keyof SVGElementTagNameMap, attributes: Attributes = {}, ...children: Child[]): SVGElement =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const TONES: readonly (readonly [Tone, readonly string[]])[] = [
  ["good", ["succeeded", "published", "done", "created"]],
  [
    "waiting",
    ["accepted", "queued", "scheduled", "waiting", "kept", "signalled", "moved", "replayed", "running", "changed"],
  ],
  ["refused", ["rejected", "invalid", "denied", "unavailable", "deleted"]],
  ["bad", ["error", "failed", "stopped"]],
];

export const toneOf = (status: string): Tone => TONES.find(([, all]) => all.includes(status))?.[0] ?? "plain";
export const badge = (status: string, tone: Tone = toneOf(status)): HTMLElement =>
  h("span", { class: `badge ${tone}` }, status);
export const clock = (time: number | string): string => new Date(time).toTimeString().slice(0, 8);
/** In the browser's zone, which the page's heading names. */
export const moment = (time: number): string => `${new Date(time).toLocaleDateString("sv")} ${clock(time)}`;
export const count = (number: number, noun: string): string =>
  `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const quiet = (...parts: (string | false | undefined)[]): HTMLElement =>
  h("p", { class: "quiet" }, parts.filter(Boolean).join(" · "));
export const empty = (text: string): HTMLElement => h("p", { class: "empty" }, text);
export const button = (label: string, click: () => unknown, attributes: Attributes = {}): HTMLElement =>
  h("button", { type: "button", click, ...attributes }, label);
export const actions = (...buttons: Child[]): HTMLElement => h("p", { class: "actions" }, buttons);
export const options = (names: readonly string[]): HTMLElement[] => names.map((name) => h("option", {}, name));
export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

export function table(titles: readonly string[], rows: readonly (readonly Child[])[]): HTMLElement {
  const heading = titles.map((title) => h("th", { scope: "col" }, title));
  const body = rows.map((cells) =>
    h(
      "tr",
      {},
      cells.map((cell, column) => h("td", { "data-title": titles[column] }, cell)),
    ),
  );
  return h("table", {}, h("thead", {}, h("tr", {}, heading)), h("tbody", {}, body));
}

/** A control that is disabled has no value. */
export const valuesOf = (form: HTMLFormElement): Values =>
  Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, String(value)]));

/** Redraws only when the data has changed, so that a refresh does not take the keyboard's focus away. */
export function redrawOnChange<Data>(container: Element, draw: (data: Data) => Child): (data: Data) => void {
  let shown: string | undefined;
  return (data) => {
    if (JSON.stringify(data) === shown) return;
    shown = JSON.stringify(data);
    show(container, draw(data));
  };
}
