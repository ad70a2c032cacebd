import { type Fields, isOrdinaryObject, isPlainObject, mapValues, own } from "../json-value.ts";
import {
  type Def,
  declaredKeys,
  defOf,
  elementOf,
  fieldOf,
  innerOf,
  isOpaque,
  type Schema,
} from "../schema/definition.ts";
import { isAny, optionsFor } from "../schema/survey.ts";
import { misfit, WRONG_TYPE } from "../schema/trial.ts";

/** What one walk does where a schema is more than a container. */
export interface Rules {
  /** Whether there is nothing to do under this schema. */
  readonly skips: (schema: Schema) => boolean;
  /** Gives the value the form that this schema takes, before its members are walked. */
  readonly convert?: (schema: Schema, value: unknown) => unknown;
  /** For a pipe or a codec. */
  readonly pipe: (schema: Schema, value: unknown, walk: Walk) => unknown;
  /** What stands for a missing value, which is then not walked. */
  readonly fill?: (schema: Schema) => unknown;
  /**
   * Which of a union's options is followed: the one that takes the value as it is given, or as the walk leaves it. A
   * stored value is judged as it is given, but may be older than a rule.
   */
  readonly judges: "given" | "stored" | "walked";
  /** Whether properties that an object's schema does not know are left out. */
  readonly dropsUnknown?: boolean;
  /** Is told of each object that the walk makes, the one that it was made from, and the unknown properties. */
  readonly onObject?: (made: Fields, source: Fields, unknown: readonly string[]) => void;
}

/** The members of a Set or the pairs of a Map, listed because two that are alike as JSON may differ once they are walked. */
export class Listed {
  readonly members: readonly unknown[];

  constructor(members: readonly unknown[]) {
    this.members = members;
  }
}

type Walk = (schema: Schema | undefined, value: unknown) => unknown;

/**
 * Walks a schema together with a value, and returns the value as the rules remake it. It never refuses: what does not
 * fit is left for validation to report. An object or array that needs no change comes back as it is.
 */
export function walkValue(rules: Rules, root: Schema, given: unknown): unknown {
  let unknownCount = 0;
  const walked = new Map<object, Map<Schema, { readonly made: unknown; readonly unknown: number }>>();

  /** Each branch of a recursive union leads to the same members, so without this the work would double at every level. */
  const once = (schema: Schema, value: unknown, branch: () => unknown): unknown => {
    if (typeof value !== "object" || value === null) return branch();
    const bySchema = walked.get(value) ?? new Map();
    const [known, before] = [bySchema.get(schema), unknownCount];
    if (known) {
      unknownCount += known.unknown;
      return known.made;
    }
    const made = branch();
    walked.set(value, (walked.get(value) ?? bySchema).set(schema, { made, unknown: unknownCount - before }));
    return made;
  };

  const walk: Walk = (schema, original) => {
    if (!schema || rules.skips(schema)) return original;
    const filled = original === undefined ? rules.fill?.(schema) : undefined;
    if (filled !== undefined) return filled;
    const value = rules.convert ? rules.convert(schema, original) : original;
    const def = defOf(schema);
    switch (def.type) {
      case "pipe":
        return once(schema, value, () => rules.pipe(schema, value, walk));
      case "union":
        return once(schema, value, () => union(def, value));
      case "intersection":
        return merge(walk(def.left, value), walk(def.right, value), value);
      case "object":
      case "record":
        return isFields(value) ? object(def, value) : value;
      case "array":
      case "tuple":
        return Array.isArray(value) ? list(def, value) : value;
      case "set":
      case "map": {
        const members =
          value instanceof Listed ? value.members : value instanceof (def.type === "set" ? Set : Map) && [...value];
        if (!members) return value;
        if (def.type === "set") return new Set(members.map((member) => walk(def.valueType, member)));
        return new Map(
          (members as [unknown, unknown][]).map(([key, member]) => [
            walk(def.keyType, key),
            walk(def.valueType, member),
          ]),
        );
      }
      default: {
        const isEmpty =
          value === null ? def.type === "nullable" : value === undefined && schema._zod.optin === "optional";
        return isEmpty ? value : walk(innerOf(schema), value);
      }
    }
  };

  const list = (def: Def, value: readonly unknown[]): unknown => {
    const made = value.map((element, index) => walk(elementOf(def, index), element));
    return made.every((element, index) => element === value[index]) ? value : made;
  };

  const object = (def: Def, value: Fields): Fields => {
    const entries: [string, unknown][] = [];
    const unknown: string[] = [];
    let changed = false;
    for (const key of Object.keys(value)) {
      const field = fieldOf(def, key);
      if (!field) unknown.push(key);
      if (!field && rules.dropsUnknown) continue;
      const member = walk(field, value[key]);
      changed ||= member !== value[key];
      entries.push([key, member]);
    }
    for (const key of declaredKeys(def)) {
      if (Object.hasOwn(value, key)) continue;
      const field = fieldOf(def, key) as Schema;
      // An instance may keep a field in a getter.
      const member = walk(field, isPlainObject(value) ? undefined : value[key]);
      // JSON leaves out an undefined property, and zod may insist on it.
      if (member === undefined && !(field._zod.optin === undefined && isAny(field, "undefined"))) continue;
      changed = true;
      entries.push([key, member]);
    }
    unknownCount += unknown.length;
    if (!changed && !(rules.dropsUnknown && unknown.length > 0)) return value;
    const made = Object.fromEntries(entries);
    rules.onObject?.(made, value, unknown);
    return made;
  };

  /** Of the options that fit best: the one that knows the most properties, and then one that takes text as text. */
  const union = (def: Def, value: unknown): unknown => {
    const options = optionsFor(def, value);
    if (options.length === 1) return walk(options[0], value);
    const before = unknownCount;
    const fits = rules.judges === "walked" ? undefined : options.map((option) => Math.floor(misfit(option, value)));
    const grades = rules.judges === "stored" ? fits?.map((fit) => Math.floor(fit / WRONG_TYPE)) : fits;
    let best: { readonly rank: readonly number[]; readonly made: unknown } | undefined;
    for (const [position, option] of options.entries()) {
      if (grades && grades[position] !== Math.min(...grades)) continue;
      unknownCount = 0;
      const made = walk(option, value);
      const rank = fits
        ? [0, unknownCount, (fits[position] as number) - Math.min(...fits)]
        : [Math.floor(misfit(option, made)), unknownCount, Number(made !== value || isOpaque(option))];
      if (!best || precedes(rank, best.rank)) best = { rank, made };
      if (rank.every((part) => part === 0)) break;
    }
    unknownCount = before + (best?.rank[1] ?? 0);
    return best ? best.made : value;
  };

  /** What the two sides of an intersection have made of one value. */
  const merge = (first: unknown, second: unknown, source: unknown): unknown => {
    if (first === second) return first;
    if (Array.isArray(first) && Array.isArray(second) && Array.isArray(source))
      return first.map((element, index) => merge(element, second[index], source[index]));
    if (!isFields(first) || !isFields(second) || !isFields(source)) return first === source ? second : first;
    const made = mapValues({ ...first, ...second }, (member, key) =>
      Object.hasOwn(first, key) && Object.hasOwn(second, key) ? merge(first[key], member, own(source, key)) : member,
    );
    rules.onObject?.(
      made,
      source,
      Object.keys(source).filter((key) => !Object.hasOwn(made, key)),
    );
    return made;
  };

  return walk(root, given);
}

function precedes(rank: readonly number[], other: readonly number[]): boolean {
  const position = rank.findIndex((part, index) => part !== other[index]);
  return position >= 0 && (rank[position] as number) < (other[position] as number);
}

/** An object that is no more than its properties. */
function isFields(value: unknown): value is Fields {
  return isPlainObject(value) || (isOrdinaryObject(value) && !("toJSON" in value));
}
