/** Carries a definition's types. It exists only for the compiler. */
interface Signature<Input, Result, Code> {
  readonly input: Input;
  readonly result: Result;
  readonly code: Code;
}

/** A defined command: what it is sent, what it answers, and how it may reject. */
export interface Command<
  Name extends string = string,
  Input = unknown,
  Result = unknown,
  Code extends string = string,
> {
  readonly kind: "command";
  readonly name: Name;
  /** Only a type: never set. */
  readonly signature?: Signature<Input, Result, Code>;
}

/** A defined query. */
export interface Query<Name extends string = string, Input = unknown, Result = unknown, Code extends string = string> {
  readonly kind: "query";
  readonly name: Name;
  /** Only a type: never set. */
  readonly signature?: Signature<Input, Result, Code>;
}

/** A defined subscriber. */
export interface Subscriber {
  readonly kind: "subscriber";
  readonly name: string;
}

export type Definition = Command | Query | Subscriber;
export type InputOf<D extends Command | Query> = NonNullable<D["signature"]>["input"];
export type ResultOf<D extends Command | Query> = NonNullable<D["signature"]>["result"];
export type CodeOf<D extends Command | Query> = NonNullable<D["signature"]>["code"];
