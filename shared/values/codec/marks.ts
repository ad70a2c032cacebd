import { isPlainObject, mapValues } from "../json-value.ts";

// Marks say something of a few nodes of a JSON value, and leave the JSON as it is. Nodes are counted parents first,
// and each mark is the distance from the one before and a letter: "2d1d" marks the second and third nodes with "d".

/** Gathers marks. Call `next` for every node, in order. */
export function markWriter(): { next: (letter: string | undefined) => void; marks: () => string | undefined } {
  let marks = "";
  let distance = 0;
  return {
    next(letter) {
      distance++;
      if (letter) [marks, distance] = [`${marks}${distance}${letter}`, 0];
    },
    marks: () => marks || undefined,
  };
}

/** A JSON value with each marked node replaced. `name` is the nearest property's. */
export function replaceMarked(
  json: unknown,
  marks: string | undefined,
  replace: (letter: string, node: unknown, name: string) => unknown,
): unknown {
  if (!marks) return json;
  const letters = new Map<number, string>();
  let position = 0;
  for (const [, distance, letter = ""] of marks.matchAll(/(\d+)(\D)/g)) {
    position += Number(distance);
    letters.set(position, letter);
  }
  let count = 0;
  const visit = (node: unknown, name: string): unknown => {
    const letter = letters.get(++count);
    const copy = Array.isArray(node)
      ? node.map((element) => visit(element, name))
      : isPlainObject(node)
        ? mapValues(node, visit)
        : node;
    return letter ? replace(letter, copy, name) : copy;
  };
  return visit(json, "");
}
