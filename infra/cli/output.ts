import { printable } from "../printable.ts";

export interface OutputOptions {
  readonly json?: boolean;
}

/** Prints `value` as JSON for a script, or else the lines that `forPeople` makes. */
export function print({ json }: OutputOptions, value: unknown, forPeople: () => readonly string[]): void {
  const lines = json ? [JSON.stringify(value, undefined, 2)] : forPeople().map(printable);
  process.stdout.write(`${lines.join("\n")}\n`);
}

/** Columns padded to their widest cell. */
export function table(heading: readonly string[], rows: readonly (readonly unknown[])[]): string[] {
  const cells = [heading, ...rows].map((row) => row.map((cell) => printable(String(cell ?? ""))));
  const widths = heading.map((_, column) =>
    cells.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}

export function shorten(text: string, width: number): string {
  return text.length > width ? `${text.slice(0, width - 3)}...` : text;
}

export function timestamp(ms: number): string {
  return `${new Date(ms).toISOString().slice(0, 19)}Z`;
}

/** Says how far a long run has got, on standard error, about once a second. A short run says nothing. */
export function progress(): (message: string) => void {
  let last = Date.now();
  return (message) => {
    if (Date.now() - last < 1000) return;
    last = Date.now();
    process.stderr.write(`${message}\n`);
  };
}

export function tree<Node>(
  nodes: readonly Node[],
  label: (node: Node) => string,
  children: (node: Node) => readonly Node[],
  indent?: string,
): string[] {
  return nodes.flatMap((node, position) => {
    const isLast = position === nodes.length - 1;
    const [branch, below] =
      indent === undefined ? ["", ""] : isLast ? [`${indent}└─ `, `${indent}   `] : [`${indent}├─ `, `${indent}│  `];
    return [branch + label(node), ...tree(children(node), label, children, below)];
  });
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${count} ${count === 1 ? one : many}`;
}
