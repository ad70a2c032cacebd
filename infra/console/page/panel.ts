import { type Child, empty, redrawOnChange } from "./dom.ts";

/** Reads and draws the answer to a query. With no query, it shows what its container first held. */
export type Panel<Query, Data> = (query: Query | undefined) => Promise<Data | undefined>;

/** A part of a view. It never shows one query's answer for another, or an old answer once a later read has failed. */
export function panel<Query, Data>(
  container: HTMLElement,
  load: (query: Query) => Promise<Data>,
  draw: (data: Data, query: Query) => Child,
): Panel<Query, Data> {
  const idle = [...container.childNodes];
  const redraw = redrawOnChange<{ answer?: [Data, Query]; note?: string }>(container, ({ answer, note }) =>
    answer ? draw(...answer) : note ? empty(note) : idle,
  );
  let current: string | undefined;
  // Requests are numbered. Any answer newer than the one on show is drawn, so frequent refreshes cannot starve the panel.
  let [latest, outdated] = [0, 0];
  return async (query) => {
    if (JSON.stringify(query) !== current) {
      [current, outdated] = [JSON.stringify(query), latest];
      redraw(query === undefined ? {} : { note: "Loading…" });
    }
    const asked = ++latest;
    container.ariaBusy = query === undefined ? null : "true";
    if (query === undefined) return undefined;
    try {
      const data = await load(query);
      if (asked > outdated) redraw({ answer: [data, query] });
      return data;
    } catch (error) {
      if (asked > outdated) redraw({ note: "It could not be read." });
      throw error;
    } finally {
      outdated = Math.max(outdated, asked);
      if (asked === latest) container.ariaBusy = null;
    }
  };
}
