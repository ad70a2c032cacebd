/** A query's input as a query string. A list repeats its field. */
export function toQueryString(input: unknown): string {
  const pairs = Object.entries(input ?? {}).flatMap(([field, value]) =>
    [value].flat().flatMap((member: unknown) => {
      if (member === undefined) return [];
      if (typeof member === "object" && !(member instanceof Date))
        throw new TypeError(`"${field}" cannot go in a query string; use text, numbers, booleans or dates`);
      return `${encodeURIComponent(field)}=${encodeURIComponent(member instanceof Date ? member.toISOString() : String(member))}`;
    }),
  );
  return pairs.join("&");
}
