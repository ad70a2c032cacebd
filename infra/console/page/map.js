import { h, svg } from "./dom.js";

const [WIDTH, HEIGHT, COLUMN, ROW] = [164, 44, 250, 66];

function graphOf(definitions) {
  const edges = definitions.flatMap(({ name, own = {}, receives = [], triggers = [] }) => [
    ...triggers.map(({ label }) => ({ from: label, to: name, verb: "triggers" })),
    ...Object.entries(own).flatMap(([verb, targets]) => targets.map((to) => ({ from: name, to, verb }))),
    ...receives
      .filter((event) => definitions.some((each) => each.own?.publishes.includes(event)))
      .map((from) => ({ from, to: name, verb: "reaches" })),
  ]);
  const nodes = new Map(
    definitions.map(({ name, kind, mode }) => [
      name,
      { name, kind, label: kind === "command" ? `${mode} command` : kind },
    ]),
  );
  for (const { label, when } of definitions.flatMap(({ triggers = [] }) => triggers)) {
    const [type, text] = label.split(/:(.*)/s);
    nodes.set(label, { name: label, text: when ?? text, kind: "trigger", label: type });
  }
  for (const { to } of edges) if (!nodes.has(to)) nodes.set(to, { name: to, kind: "event", label: "event" });
  return { nodes, edges };
}

/** Puts each node one column after the furthest of those that lead to it, ignoring edges that close a loop. */
function layOut({ nodes, edges }) {
  const sourcesOf = (name) => edges.filter(({ to }) => to === name).map(({ from }) => nodes.get(from));
  const columnOf = (node) => {
    if (node.column !== undefined) return node.column;
    node.column = -1;
    node.column = Math.max(-1, ...sourcesOf(node.name).map(columnOf)) + 1;
    return node.column;
  };
  const linked = [...nodes.values()].filter(({ name }) => edges.some(({ from, to }) => from === name || to === name));
  const pull = ({ name }) => sourcesOf(name).reduce((sum, { y = 0 }, _, all) => sum + y / all.length, 0);
  const columns = [...Map.groupBy(linked, columnOf)].sort(([a], [b]) => a - b).map(([, members]) => members);
  for (const [column, members] of columns.entries()) {
    let free = 4;
    for (const node of members.sort((a, b) => pull(a) - pull(b))) {
      const y = Math.max(free, column > 1 ? 4 + Math.floor(pull(node) / ROW) * ROW : 0);
      Object.assign(node, { x: 4 + column * COLUMN, y });
      free = y + ROW;
    }
  }
  const top = linked.length > 0 ? Math.max(...linked.map(({ y }) => y)) + ROW * 1.5 : 4;
  const across = Math.max(4, columns.length);
  for (const [position, node] of [...nodes.values()].filter(({ x }) => x === undefined).entries()) {
    Object.assign(node, { x: 4 + (position % across) * COLUMN, y: top + Math.floor(position / across) * ROW });
  }
}

/** An edge's path. One that passes other columns keeps to the gap between two rows. */
function course(from, to) {
  const curve = ([x1, y1], [x2, y2]) => `C${x1 + 44},${y1} ${x2 - 44},${y2} ${x2},${y2}`;
  const start = [from.x + WIDTH, from.y + HEIGHT / 2];
  const end = [to.x - 2, to.y + HEIGHT / 2];
  if (from === to) return `M${from.x + WIDTH - 14},${from.y} c0,-20 -34,-20 -34,-2`;
  if (to.x - from.x === COLUMN) return `M${start} ${curve(start, end)}`;
  const gap = from.y + (HEIGHT + ROW) / 2 + (to.y > from.y ? 4 : -3);
  const [enter, leave] = [
    [start[0] + COLUMN - WIDTH, gap],
    [end[0] - COLUMN + WIDTH, gap],
  ];
  return `M${start} ${curve(start, enter)} L${leave} ${curve(leave, end)}`;
}

/** The diagram. Pointing at a node, or tabbing to it, picks out its edges. */
export function drawMap(definitions) {
  const graph = graphOf(definitions);
  layOut(graph);
  const { nodes, edges } = graph;
  const sentence = ({ from, verb, to }) => `${from} ${verb} ${to}`;
  const paths = edges.map((edge) => {
    return svg(
      "path",
      {
        class: `edge ${edge.verb}`,
        d: course(nodes.get(edge.from), nodes.get(edge.to)),
        "marker-end": "url(#arrow)",
      },
      svg("title", {}, sentence(edge)),
    );
  });
  const box = ({ name, text = name, kind, label, x, y }) => {
    const touches = ({ from, to }) => from === name || to === name;
    const pick = (on) => () => {
      for (const [position, path] of paths.entries()) path.classList.toggle("faded", on && !touches(edges[position]));
    };
    const said = [`${name}, ${label}`, ...edges.filter(touches).map(sentence)].join(". ");
    const listeners = { focus: pick(true), blur: pick(false), mouseenter: pick(true), mouseleave: pick(false) };
    return svg(
      "g",
      {
        class: `node ${kind}`,
        transform: `translate(${x} ${y})`,
        tabindex: 0,
        role: "img",
        "aria-label": said,
        ...listeners,
      },
      svg("title", {}, text),
      svg("rect", { width: WIDTH, height: HEIGHT, rx: kind === "event" ? HEIGHT / 2 : 7 }),
      svg("text", { x: WIDTH / 2, y: 19 }, text.length > 21 ? `${text.slice(0, 20)}…` : text),
      svg("text", { x: WIDTH / 2, y: 34, class: "kind" }, label),
    );
  };
  const [width, height] = [
    ["x", WIDTH],
    ["y", HEIGHT],
  ].map(([axis, size]) => Math.max(0, ...[...nodes.values()].map((node) => node[axis])) + size + 4);
  const arrow = svg(
    "marker",
    { id: "arrow", viewBox: "0 0 8 8", refX: 7, refY: 4, markerWidth: 6, markerHeight: 6, orient: "auto" },
    svg("path", { d: "M0,0 L8,4 L0,8 z" }),
  );
  const key = (verb, text) =>
    h("span", {}, svg("svg", { width: 30, height: 8 }, svg("path", { class: `edge ${verb}`, d: "M0,4 H30" })), text);
  return [
    h(
      "p",
      { class: "legend quiet" },
      key("triggers", "triggers"),
      key("sends", "sends"),
      key("runs", "runs in its transaction"),
      key("publishes", "publishes"),
      key("reaches", "reaches a subscriber"),
    ),
    svg(
      "svg",
      { width, height, role: "group", "aria-label": "Diagram" },
      svg("defs", {}, arrow),
      [...nodes.values()].map(box),
      paths,
    ),
  ];
}
