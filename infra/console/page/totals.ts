import { type Child, empty, h, quiet, redrawOnChange, svg, table } from "./dom.ts";
import { pager } from "./pager.ts";
import type { Panel } from "./panel.ts";
import { type Answer, askFor, type Given } from "./runner.ts";

type Total = Answer<"GET totals">;

const [WIDTH, HEIGHT] = [600, 80];

/** The number of days, months or years since some start, so that one with no items leaves a gap. */
function placeOf(period: string): number {
  const [year = 0, month, day] = period.split("-").map(Number);
  return day ? Date.parse(period) / 86_400_000 : month ? year * 12 + month : year;
}

/** A bar for each period on the page: of the first sum, or else of the count. */
function chart({ by, period = "", sum: [summed], groups }: Total): Child {
  const figures = new Map<string, bigint>();
  for (const { values, count, sum } of groups) {
    const when = values[by.indexOf(period)] ?? "";
    figures.set(when, (figures.get(when) ?? 0n) + BigInt(sum[0] ?? count));
  }
  const periods = [...figures.keys()].sort();
  const [first = "", last = ""] = [periods[0], periods.at(-1)];
  const amounts = [...figures.values()].map(Number);
  const [low, high] = [Math.min(0, ...amounts), Math.max(0, ...amounts)];
  const step = WIDTH / Math.max(12, placeOf(last) - placeOf(first) + 1);
  const yOf = (amount: number): number => ((high - amount) / (high - low || 1)) * HEIGHT;
  const bars = [...figures].map(([when, figure]) => {
    const [top, bottom] = [yOf(Math.max(0, Number(figure))), yOf(Math.min(0, Number(figure)))];
    const box = {
      x: (placeOf(when) - placeOf(first)) * step,
      y: top,
      width: Math.max(1, step * 0.8),
      height: bottom - top,
    };
    return svg("rect", box, svg("title", {}, `${when}: ${figure}`));
  });
  const label = `${summed ?? "count"} by ${period}, ${first} to ${last}, for the groups on this page`;
  return [
    svg("svg", { class: "chart", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label }, bars),
    quiet(label),
  ];
}

function draw(total: Total): Child {
  const { by, period, sum, warning, groups } = total;
  if (warning) return h("p", { class: "refused" }, warning);
  if (groups.length === 0) return empty("There are no groups here.");
  const rows = groups.map(({ values, count, sum }) => [...values, count, ...sum]);
  return [period && chart(total), table([...by, "count", ...sum], rows)];
}

type Whose = Omit<Given<"GET totals">, "name" | "from">;

/** Shows some of an entity's totals, each a page at a time. With no `whose`, a tenant has still to be given. */
export function totalsPanel(
  container: HTMLElement,
): (names: readonly string[], whose: Whose | undefined) => Promise<unknown> {
  let lists: Panel<Whose, Total>[] = [];
  const redraw = redrawOnChange(container, (names: readonly string[] | false) => {
    lists = [];
    if (!names) return quiet("Give a tenant to see its totals.");
    return names.map((name) => {
      const list = h("div");
      lists.push(
        pager(list, `total.${name}`, (whose: Whose, from) => askFor("totals", { ...whose, name, from }), draw),
      );
      return h("section", { class: "total" }, h("strong", {}, `Total ${name}`), list);
    });
  });
  return (names, whose) => {
    redraw((whose !== undefined || names.length === 0) && names);
    return Promise.all(lists.map((list) => list(whose)));
  };
}
