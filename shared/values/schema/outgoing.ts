import type * as z from "zod";

// Types for the two sides of an output that holds codecs. The handler returns a codec's decoded side, and the caller
// receives its encoded side. A schema with no codec or transform is the same on both, and is not looked into.

type Side = "returned" | "received";
type Natural<S, On extends Side> = On extends "returned" ? z.input<S> : z.output<S>;
type IsPlain<S> = [z.output<S>] extends [z.input<S>] ? true : false;

type Sided<S, On extends Side> = S extends { _zod: { def: infer D } }
  ? IsPlain<S> extends true
    ? Natural<S, On>
    : D extends { in: infer Encoded; reverseTransform: (...args: never) => unknown }
      ? On extends "returned"
        ? z.input<S> | z.output<S>
        : z.input<Encoded>
      : D extends { type: "object"; shape: infer Shape }
        ? Fields<Natural<S, On>, Shape, On>
        : D extends { element: infer Element }
          ? Sided<Element, On>[]
          : D extends { options: readonly (infer Option)[] }
            ? Sided<Option, On>
            : D extends { items: infer Items extends readonly unknown[]; rest: null }
              ? { -readonly [N in keyof Items]: Sided<Items[N], On> }
              : D extends { left: infer Left; right: infer Right }
                ? Sided<Left, On> & Sided<Right, On>
                : D extends { type: infer Type; valueType: infer Value }
                  ? Collection<Natural<S, On>, Type, Sided<Value, On>>
                  : D extends { type: "success" }
                    ? Natural<S, On>
                    : D extends { innerType: infer Inner } | { getter: () => infer Inner }
                      ? Exclude<Sided<Inner, On>, undefined> | Extract<Natural<S, On>, null | undefined>
                      : Natural<S, On>
  : never;

type Fields<Value, Shape, On extends Side> = {
  [K in keyof Value]: K extends keyof Shape ? Sided<Shape[K], On> : Value[K];
};

type Collection<Value, Type, Member> = Type extends "set"
  ? Set<Member>
  : Value extends Map<infer Key, unknown>
    ? Map<Key, Member>
    : { [K in keyof Value]: Member };

/** What a handler may return for an output schema. */
export type Returned<Output> = z.input<Output> | Sided<Output, "returned">;

/** What a caller receives for it, before JSON. */
export type Received<Output> = Sided<Output, "received">;
