import { own } from "../../../shared/internal/values.ts";
import { type Bounds, type Kind, mayBeAbsent, type Shape, type Variant, variantsOf } from "./shape.ts";

/** A way in which a value of one shape is not of another. */
export interface Misfit {
  /** A path like `/address/city`, with a star for any element. */
  readonly at: string;
  readonly problem: "absent" | "extra" | "value";
  /** For `value`: what the value can be, and what is wanted. */
  readonly is: string;
  readonly wanted: string;
}

export interface Reading {
  /** A field that a strict object does not name is kept, and not refused. */
  readonly keepsExtras?: boolean;
  /** A value is as its sender wrote it, with any fields that its schema would have dropped. */
  readonly isRaw?: boolean;
}

/** What is stored or sent as one kind reads as these too. */
const ALSO: Partial<Record<Kind, readonly Kind[]>> = { date: ["text"], set: ["list"], tuple: ["list"] };
const DATE_AS_TEXT: Variant = { type: "text", format: "datetime", min: 24, max: 24 };
const NOUNS: Partial<Record<Kind, string>> = {
  any: "anything",
  unknown: "a value",
  absent: "absent",
  null: "null",
  text: "text",
  bytes: "bytes",
  object: "an object",
};

const pathText = (path: readonly string[]): string => path.map((name) => `/${name}`).join("");

function describe(variants: readonly Variant[]): string {
  const one = ({ type, values, format, min, max, above, below }: Variant): string => {
    if (values) return values.map((value) => JSON.stringify(value)).join(" or ");
    const unit = type === "number" || type === "bigint" ? "" : "length ";
    const bounds = Object.entries({ ">=": min, ">": above, "<=": max, "<": below }).filter(
      ([, bound]) => bound !== undefined,
    );
    const details = [...(format ? [format] : []), ...bounds.map(([sign, bound]) => `${unit}${sign} ${bound}`)];
    return (NOUNS[type] ?? `a ${type}`) + (details.length > 0 ? ` (${details.join(", ")})` : "");
  };
  return [...new Set(variants.map(one))].join(" or ") || "nothing";
}

/** The lowest and the highest that it allows, each with whether that end is left out. */
function endsOf(variant: Variant): [low: [number, boolean], high: [number, boolean]] {
  const isSize = variant.type !== "number" && variant.type !== "bigint";
  const isWhole = variant.type !== "number" || variant.format === "int";
  const { min = isSize ? 0 : -Infinity, max = Infinity, above = -Infinity, below = Infinity }: Bounds = variant;
  if (isWhole)
    return [
      [Math.max(Math.ceil(min), Math.floor(above) + 1), false],
      [Math.min(Math.floor(max), Math.ceil(below) - 1), false],
    ];
  return [
    [Math.max(min, above), above >= min && above > -Infinity],
    [Math.min(max, below), below <= max && below < Infinity],
  ];
}

function isWithin(given: Variant, wanted: Variant): boolean {
  const [[[low, isLowOut], [high, isHighOut]], [[least, isLeastOut], [most, isMostOut]]] = [
    endsOf(given),
    endsOf(wanted),
  ];
  return (
    (low > least || (low === least && (isLowOut || !isLeastOut))) &&
    (high < most || (high === most && (isHighOut || !isMostOut)))
  );
}

function allows(wanted: Variant, type: Kind, value: string | number | boolean): boolean {
  if (wanted.type !== type) return false;
  if (wanted.values) return wanted.values.includes(value);
  if (type === "text" && wanted.format) return false;
  const size = type === "text" ? String(value).length : Number(value);
  return (
    type === "boolean" ||
    (isWithin({ type: "number", min: size, max: size }, wanted) && (wanted.format !== "int" || Number.isInteger(size)))
  );
}

/** Every way in which a value of the `given` shape may not be of the `wanted` one. What cannot be compared is passed over. */
export function misfitsOf(given: Shape, wanted: Shape, reading: Reading = {}, path: readonly string[] = []): Misfit[] {
  const options = variantsOf(wanted);
  const takesAll = options.some(({ type }) => type === "any" || type === "unknown");
  const misfit = (variant: Variant): Misfit => ({
    at: pathText(path),
    problem: variant.type === "absent" ? "absent" : "value",
    is: describe([variant]),
    wanted: describe(options.filter(({ type }) => type !== "absent")),
  });
  const within = (key: string | number, inner: Shape, other: Shape): Misfit[] =>
    misfitsOf(inner, other, reading, [...path, String(key)]);

  const inside = (variant: Variant, option: Variant): Misfit[] => {
    const { type, fields = {}, items = [], rest } = variant;
    if (type === "object") {
      const named = Object.entries(option.fields ?? {}).flatMap(([name, field]) =>
        within(name, own(fields, name) ?? [...variantsOf(rest ?? []), "absent"], field),
      );
      const others = Object.entries(fields).filter(([name]) => !own(option.fields, name));
      if (option.rest)
        return [
          ...named,
          ...others.flatMap(([name, field]) => within(name, field, [...variantsOf(option.rest ?? []), "absent"])),
          ...(rest ? within("*", rest, option.rest) : []),
        ];
      const hasOthers = rest || (reading.isRaw && !variant.strict);
      const isStrict = option.strict === "record" || (option.strict && !reading.keepsExtras);
      const extras = isStrict ? [...others.map(([name]) => name), ...(hasOthers ? ["*"] : [])] : [];
      return [
        ...named,
        ...extras.map((name): Misfit => ({ at: pathText([...path, name]), problem: "extra", is: "", wanted: "" })),
      ];
    }
    const sized =
      type === "tuple"
        ? { ...variant, min: items.filter((item) => !mayBeAbsent(item)).length, max: rest ? Infinity : items.length }
        : variant;
    const measured = type === "date" && option.type === "text" ? DATE_AS_TEXT : sized;
    const isFormatted =
      option.format?.split(" ").every((format) => measured.format?.split(" ").includes(format)) ?? true;
    if (option.values || !isFormatted || !isWithin(measured, option)) return [misfit(variant)];
    const positions = Array.from(
      { length: Math.max(items.length, option.items?.length ?? 0) },
      (_, position) => position,
    );
    return [
      ...positions.flatMap((position) =>
        within(position, items[position] ?? "absent", option.items?.[position] ?? option.rest ?? "absent"),
      ),
      ...(rest ? within("*", rest, option.rest ?? "absent") : []),
    ];
  };

  return variantsOf(given).flatMap((variant) => {
    const { type, values = type === "boolean" ? [false, true] : undefined } = variant;
    if (type === "unknown" || (takesAll && type !== "absent")) return [];
    if (values) {
      const lost = values.filter((value) => !options.some((option) => allows(option, type, value)));
      return lost.length > 0 ? [misfit(variant.values ? { type, values: lost } : variant)] : [];
    }
    const candidates = options.filter((option) => option.type === type || ALSO[type]?.includes(option.type));
    // In a union of objects, the option to report is the one with the same literal fields.
    const tags = Object.entries(variant.fields ?? {}).filter(([, field]) =>
      variantsOf(field).every((each) => each.values),
    );
    const isTag = ({ at }: Misfit): boolean => tags.some(([name]) => at === pathText([...path, name]));
    const distance = (found: readonly Misfit[]): number => found.length + 1000 * found.filter(isTag).length;
    const [nearest] = candidates.map((option) => inside(variant, option)).sort((a, b) => distance(a) - distance(b));
    return nearest ?? [misfit(variant)];
  });
}

/** The fields that `before` names and `after` does not, at any depth where each is one kind of object or list. */
export function droppedFields(before: Shape, after: Shape, path: readonly string[] = []): string[] {
  const [was, is] = [before, after].map(onlyContainer);
  if (!was || !is) return [];
  return [
    ...Object.entries(was.fields ?? {}).flatMap(([name, field]) => {
      const kept = own(is.fields, name) ?? is.rest;
      return kept ? droppedFields(field, kept, [...path, name]) : pathText([...path, name]);
    }),
    ...(was.rest && is.rest ? droppedFields(was.rest, is.rest, [...path, "*"]) : []),
  ];
}

/** Its one object or collection, if it has exactly one. */
export function onlyContainer(shape: Shape): Variant | undefined {
  const [only, another] = variantsOf(shape).filter(({ fields, rest }) => fields || rest);
  return another ? undefined : only;
}
