import { button, h, redrawOnChange } from "./dom.js";

/**
 * Shows a list in `container`, a page at a time. `show` takes a function from a cursor to a page, which has `next`
 * if another follows.
 */
export function pager(container, draw) {
  let load;
  let cursors = [];
  let latest;
  const turn = (to, label) => async () => {
    cursors = to;
    await refresh();
    container.scrollIntoView({ block: "start" });
    const buttons = [...container.querySelectorAll(":scope > .pages button:enabled")];
    (buttons.find(({ textContent }) => textContent === label) ?? buttons[0])?.focus({ preventScroll: true });
  };
  const redraw = redrawOnChange(container, ({ page, number, hasFailed }) => {
    if (!page) return h("p", { class: "empty" }, hasFailed ? "It could not be read." : "Loading…");
    const link = (label, to, isThere) => button(label, turn(to, label), { disabled: isThere ? undefined : "" });
    const hasNext = page.next !== undefined;
    const links = [
      link("Previous", cursors.slice(0, -1), number > 1),
      h("span", { class: "quiet" }, `Page ${number}`),
      link("Next", [...cursors, page.next], hasNext),
    ];
    return [draw(page), number > 1 || hasNext ? h("p", { class: "actions pages" }, links) : []].flat();
  });
  const refresh = async () => {
    if (!load) return;
    container.ariaBusy = "true";
    const asked = load(cursors.at(-1));
    latest = asked;
    try {
      const page = await asked;
      if (asked === latest) redraw({ page, number: cursors.length + 1 });
    } catch (error) {
      if (asked === latest) redraw({ hasFailed: true });
      throw error;
    } finally {
      if (asked === latest) container.ariaBusy = null;
    }
  };
  return {
    refresh,
    show(next) {
      [load, cursors] = [next, []];
      redraw({});
      return refresh();
    },
  };
}

const SIZE = 25;

/** A page of a list that is all here. If the list has shrunk, it is the last that is left. */
export function pageOf(all, cursor = 0) {
  const from = Math.min(cursor, Math.max(0, Math.ceil(all.length / SIZE) - 1) * SIZE);
  return { rows: all.slice(from, from + SIZE), next: from + SIZE < all.length ? from + SIZE : undefined };
}
