import type { Fields } from "./json-value.ts";

/** Is asked for an object that cannot be copied, such as an instance of a class. */
type Replace = (original: object, path: readonly PropertyKey[]) => unknown;

/**
 * A deep copy of data: plain objects, arrays, dates, bytes, Sets and Maps. Any other object is left to `replace`, and
 * so is one that `isShared` picks. What appears twice in the value appears twice in the copy.
 */
export function copyData<T>(
  root: T,
  replace: Replace = (original) => original,
  isShared?: (value: object) => boolean,
): T {
  const copies = new Map<object, unknown>();
  const path: PropertyKey[] = [];
  const member = (key: PropertyKey, value: unknown): unknown => {
    if (typeof value !== "object" || value === null) return value;
    path.push(key);
    const copied = copies.get(value) ?? copy(value);
    path.pop();
    return copied;
  };
  const begin = <Empty>(value: object, empty: Empty): Empty => {
    copies.set(value, empty);
    return empty;
  };
  const copy = (value: object): unknown => {
    const prototype = isShared?.(value) ? undefined : Object.getPrototypeOf(value);
    if (prototype === Object.prototype || prototype === null) {
      // Spreading defines each property, so that one named `__proto__` is then assigned as data.
      const fields: Fields = begin(value, prototype ? { ...value } : Object.assign(Object.create(null), value));
      for (const key of Object.keys(fields)) fields[key] = member(key, fields[key]);
      return fields;
    }
    if (prototype === Array.prototype) {
      const list = begin<unknown[]>(value, []);
      for (const element of value as unknown[]) list.push(member(list.length, element));
      return list;
    }
    if (prototype === Set.prototype) {
      const set = begin(value, new Set());
      for (const element of value as Set<unknown>) set.add(member(set.size, element));
      return set;
    }
    if (prototype === Map.prototype) {
      const map = begin(value, new Map());
      for (const pair of value as Map<unknown, unknown>) map.set(...(member(map.size, pair) as [unknown, unknown]));
      return map;
    }
    if (prototype === Date.prototype) return new Date(value as Date);
    if (prototype === Buffer.prototype) return Buffer.from(value as Buffer);
    return prototype === Uint8Array.prototype ? new Uint8Array(value as Uint8Array) : replace(value, path);
  };
  return (typeof root === "object" && root !== null ? copy(root) : root) as T;
}

/** What a value holds at a path that `copyData` gave. */
export function valueAt(root: unknown, path: readonly PropertyKey[]): unknown {
  const step = (value: unknown, key: PropertyKey): unknown =>
    ((value instanceof Set || value instanceof Map ? [...value] : value) as Record<PropertyKey, unknown> | undefined)?.[
      key
    ];
  return path.reduce(step, root);
}
