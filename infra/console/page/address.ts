import { type Child, h, type Values, valuesOf } from "./dom.ts";

// All that a view shows follows from the address, like `#audit?caller=ada`. A view changes only by going to another.

export interface Address {
  readonly view: string;
  readonly given: Values;
}

export function addressNow(): Address {
  const [, view = "", query] = /^#?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  return { view: view || "activity", given: Object.fromEntries(new URLSearchParams(query)) };
}

export function hrefTo(view: string, given: Values = {}): string {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(given)) if (value !== undefined) query.set(name, value);
  return `#${view}${query.size > 0 ? `?${query}` : ""}`;
}

/** The address of what is shown now, but for these. */
export function hrefWith(changes: Values): string {
  const { view, given } = addressNow();
  return hrefTo(view, { ...given, ...changes });
}

/** Unlike a link, this leaves the keyboard's focus where it is, and reads afresh even if the address is the same. */
export function go(href: string): void {
  if (href !== location.hash) history.pushState(undefined, "", href);
  dispatchEvent(new Event("went"));
}

/** A link that is within the view keeps the rest of the address. Other lists may have been turned since it was drawn. */
export function linkWith(label: Child, changes: Values, name?: string): HTMLElement {
  const renew = (): void => element.setAttribute("href", hrefWith(changes));
  const element = h(
    "a",
    { href: hrefWith(changes), "aria-label": name, pointerenter: renew, focus: renew, click: renew },
    label,
  );
  return element;
}

/** Has a form go to an address with its values. Returns a function that puts an address's values into the form. */
export function searchForm(
  form: HTMLFormElement,
  view: string,
  toGiven: (values: Values) => Values = (values) => values,
): (values: Values) => void {
  let filled: string | undefined;
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const typed = Object.entries(valuesOf(form)).map(([name, value]) => [name, value?.trim() || undefined]);
    go(hrefTo(view, toGiven(Object.fromEntries(typed))));
  });
  return (values) => {
    // A refresh must not undo what is being typed.
    const wanted = location.hash + JSON.stringify(values);
    if (wanted === filled) return;
    filled = wanted;
    for (const each of form.querySelectorAll<HTMLInputElement | HTMLSelectElement>("input, select"))
      each.value = values[each.name] ?? "";
  };
}
