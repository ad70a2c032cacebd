export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== undefined) element.setAttribute(name, value);
  }
  // `append` makes a text node of a string, so nothing that a user wrote is ever parsed as markup.
  element.append(...children.flat().filter((child) => child !== undefined && child !== false));
  return element;
}

/** An element. A function among the attributes listens for the event of that name. */
export const h = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const TONES = {
  good: ["succeeded", "published"],
  waiting: ["accepted", "queued", "scheduled", "replayed"],
  refused: ["rejected", "invalid", "denied", "unavailable"],
  bad: ["error", "failed"],
};

export const toneOf = (status) => Object.keys(TONES).find((tone) => TONES[tone].includes(status)) ?? "plain";
export const badge = (status, tone = toneOf(status)) => h("span", { class: `badge ${tone}` }, status);
export const clock = (time) => new Date(time).toTimeString().slice(0, 8);

/** Redraws only when the data has changed, so that a refresh does not take the keyboard's focus away. */
export function redrawOnChange(container, draw) {
  let shown;
  return (data) => {
    if (JSON.stringify(data) === shown) return;
    shown = JSON.stringify(data);
    container.replaceChildren(...[draw(data)].flat());
  };
}
