export function quantile(samples, q) {
  return samples.toSorted((a, b) => a - b)[Math.round((samples.length - 1) * q)];
}

export const median = (samples) => quantile(samples, 0.5);

const rounded = (value) =>
  Number.isInteger(value) || value >= 100 ? Math.round(value).toLocaleString("en") : value.toPrecision(3);

/** A number, or samples as their median with the first and third quartiles. */
function cell(value) {
  if (value === undefined || typeof value === "string") return value ?? "";
  return Array.isArray(value)
    ? `${rounded(median(value))} (${rounded(quantile(value, 0.25))} to ${rounded(quantile(value, 0.75))})`
    : rounded(value);
}

export const HEADING =
  "| Measure | Onceward | Peer | Floor | Ratio to peer | Target | Met |\n|---|---|---|---|---|---|---|";

/** One line of the table. `target` is its wording, and a test of our figure and the ratio. */
export function row(measure, { ours, peer, floor }, [target, isMet] = []) {
  const middle = (value) => (Array.isArray(value) ? median(value) : value);
  const ratio = typeof peer === "string" ? Number.NaN : middle(ours) / middle(peer);
  const met = isMet && (isMet(middle(ours), ratio) ? "yes" : "**no**");
  return `| ${[measure, cell(ours), cell(peer), cell(floor), Number.isFinite(ratio) ? ratio.toFixed(2) : "", target ?? "", met ?? ""].join(" | ")} |`;
}

export const atMost = (limit) => [`at most ${limit}`, (ours) => ours <= limit];
export const ratioAtMost = (limit) => [`ratio at most ${limit}`, (_ours, ratio) => ratio <= limit];
