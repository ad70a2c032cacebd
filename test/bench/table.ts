export function quantile(samples, q) {
  return samples.toSorted((a, b) => a - b)[Math.round((samples.length - 1) * q)];
}

export const median = (samples) => quantile(samples, 0.5);

const rounded = (value) =>
  Number.isInteger(value) || value >= 100 ? Math.round(value).toLocaleString("en") : value.toPrecision(3);

/** A number, or samples as their median with the 99th percentile. */
function cell(value) {
  if (value === undefined) return "";
  return Array.isArray(value) ? `${rounded(median(value))} (${rounded(quantile(value, 0.99))})` : rounded(value);
}

export const HEADING = "| Measure | Onceward | Peer | Ratio |\n|---|---|---|---|";

export function row(measure, { ours, peer }) {
  const middle = (value) => (Array.isArray(value) ? median(value) : value);
  const ratio = middle(ours) / middle(peer);
  return `| ${[measure, cell(ours), cell(peer), Number.isFinite(ratio) ? ratio.toFixed(2) : ""].join(" | ")} |`;
}
