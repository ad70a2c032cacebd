import { addressNow, go, hrefWith } from "./address.ts";
import { button, type Child, h } from "./dom.ts";
import { type Panel, panel } from "./panel.ts";

interface Paged {
  /** Set if another page follows. */
  readonly next?: string | undefined;
}

/** A panel that shows a list a page at a time. The page's number and cursor are in the address, under `name`. */
export function pager<Query, Page extends Paged>(
  container: HTMLElement,
  name: string,
  load: (query: Query, cursor: string | undefined) => Promise<Page>,
  draw: (page: Page, query: Query) => Child,
): Panel<Query, Page> {
  // A cursor leads only forwards, so from an address that was opened afresh the way back is to the first page.
  const earlier = new Map<string | undefined, string | undefined>();
  let pressed: string | undefined;
  const turn = (label: string, to: string | undefined, isThere: boolean): Child => {
    const click = (): void => {
      pressed = label;
      go(hrefWith({ [name]: to }));
    };
    return button(label, click, { disabled: isThere ? undefined : "" });
  };
  const showPage = panel(
    container,
    ({ query, place }: { query: Query; place: string | undefined }) => load(query, place?.replace(/^\d+ /, "")),
    (page, { query, place }) => {
      const number = Number.parseInt(place ?? "", 10) || 1;
      const next = page.next && `${number + 1} ${page.next}`;
      if (next) earlier.set(next, place);
      const buttons = [
        turn(number > 2 && !earlier.has(place) ? "First" : "Previous", earlier.get(place), number > 1),
        h("span", { class: "quiet" }, `Page ${number}`),
        turn("Next", next, !!next),
      ];
      return [draw(page, query), (number > 1 || !!next) && h("p", { class: "actions pages" }, buttons)];
    },
  );
  return async (query) => {
    const label = pressed;
    pressed = undefined;
    const page = await showPage(query === undefined ? undefined : { query, place: addressNow().given[name] });
    if (!label) return page;
    container.scrollIntoView({ block: "start" });
    const buttons = [...container.querySelectorAll<HTMLElement>(":scope > .pages button:enabled")];
    (buttons.find(({ textContent }) => textContent === label) ?? buttons[0])?.focus({ preventScroll: true });
    return page;
  };
}

const SIZE = 25;

/** A page of a list that is all here. If the list has shrunk, it is the last that is left. */
export function pageOf<Row>(all: readonly Row[], cursor = "0"): Paged & { readonly rows: readonly Row[] } {
  const from = Math.min(Number(cursor) || 0, Math.max(0, Math.ceil(all.length / SIZE) - 1) * SIZE);
  return { rows: all.slice(from, from + SIZE), next: from + SIZE < all.length ? String(from + SIZE) : undefined };
}
