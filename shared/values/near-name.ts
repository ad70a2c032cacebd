/** The known name that `name` is most likely a misspelling of, if any is close. */
export function nearName(name: string, known: readonly string[]): string | undefined {
  if (name.length > 64) return undefined;
  const fold = (text: string): string => text.toLowerCase().replace(/[-_ ]/g, "");
  let nearest: string | undefined;
  let least = name.length <= 4 ? 2 : 3;
  for (const candidate of known) {
    const edits = editDistance(fold(name), fold(candidate));
    if (edits < least) [nearest, least] = [candidate, edits];
  }
  return nearest;
}

/** Insertions, deletions, replacements and swaps of neighbours. */
function editDistance(a: string, b: string): number {
  const width = b.length + 1;
  const table: number[] = [];
  const at = (i: number, j: number): number => table[i * width + j] ?? 0;
  for (let i = 0; i <= a.length; i++) {
    for (let j = 0; j <= b.length; j++) {
      if (i === 0 || j === 0) {
        table.push(i + j);
        continue;
      }
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const replace = at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      table.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, replace, swapped ? at(i - 2, j - 2) + 1 : replace));
    }
  }
  return at(a.length, b.length);
}
